package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// SSH returns the commands of a server and a client that trust only each other.
// They are for hosts that the test has made, whose logins print some text.
func SSH(t testing.TB) (sshd []string, ssh string) {
	t.Helper()
	Need(t, "ssh", "ssh-keygen")
	dir := t.TempDir()
	write := func(name, format string, args ...any) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, fmt.Appendf(nil, format, args...), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	key := filepath.Join(dir, "key")
	output, err := exec.CommandContext(Context(t), "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key).CombinedOutput()
	if err != nil {
		t.Fatalf("ssh-keygen: %v\n%s", err, output)
	}
	public, err := os.ReadFile(key + ".pub")
	if err != nil {
		t.Fatal(err)
	}
	write(".bashrc", "printf 'a login script that chatters'\n")
	server := write("sshd_config", "HostKey %s\nAuthorizedKeysFile %[1]s.pub\nStrictModes no\nUsePAM no\nPidFile none\nSetEnv HOME=%s\n", key, dir)
	client := write("ssh_config", "IdentityFile %s\nIdentityAgent none\nUserKnownHostsFile %s\nKexAlgorithms curve25519-sha256\n",
		key, write("known_hosts", "* %s", public))
	return []string{"sh", "-c", `mkdir -p /run/sshd; exec "$0" -De -f "$1"`, Program(t, "sshd"), server}, "ssh -F " + client
}
