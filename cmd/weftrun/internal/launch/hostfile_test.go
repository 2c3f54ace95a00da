package launch

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func readHostfileText(t *testing.T, text string) ([]Host, error) {
	path := filepath.Join(t.TempDir(), "hosts")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadHostfile(path)
}

func TestHostfileForms(t *testing.T) {
	got, err := readHostfileText(t, "# rack 1\r\n\r\na\r\n  b:4 # four\nc slots=2 max_slots=8\nd\t3\nme@e.example:2 ifhn=e-ib0\n"+
		"f user=you\ng max-slots=5\n192.0.2.1:2\n2001:db8::1\n[2001:db8::2]:3\nh slots = 6")
	want := []Host{{"a", 0}, {"b", 4}, {"c", 2}, {"d", 3}, {"me@e.example", 2},
		{"you@f", 0}, {"g", 5}, {"192.0.2.1", 2}, {"2001:db8::1", 0}, {"2001:db8::2", 3}, {"h", 6}}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v\nwant %v", got, err, want)
	}
}

func TestBadHostfiles(t *testing.T) {
	for text, complaint := range map[string]string{
		"# none\n":      "names no host",
		"a\nb:0":        "hosts:2: the slots of b",
		"a:":            "the slots of a",
		"a slots=many":  `not "many"`,
		"a:2 3":         `sense of "3"`,
		"a slot=2":      `sense of "slot=2"`,
		"-oFoo":         "not a host's name",
		"a user=-oFoo":  "not a user",
		"node[1-4]":     "not a host's name",
		"a:99999999999": "from 1 to",
	} {
		if _, err := readHostfileText(t, text); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%q: got %v, want %q", text, err, complaint)
		}
	}
	if _, err := ParseHosts("a,,b"); err == nil {
		t.Error("an empty name was accepted")
	}
}

func TestPlace(t *testing.T) {
	for _, c := range []struct {
		hosts          string
		ranks, perHost int
		want           []Host // none: refused
	}{
		{"a,b", 0, 0, []Host{{"a", 1}, {"b", 1}}},
		{"a,b,c", 2, 0, []Host{{"a", 1}, {"b", 1}}},
		{"a,b,c", 8, 0, []Host{{"a", 3}, {"b", 3}, {"c", 2}}},
		{"a,b,a", 0, 0, []Host{{"a", 2}, {"b", 1}}},
		{"a,b,a", 6, 0, []Host{{"a", 4}, {"b", 2}}},
		{"a:4,b:2", 0, 0, []Host{{"a", 4}, {"b", 2}}},
		{"a:4,b:2", 3, 0, []Host{{"a", 3}}},
		{"a:4,b", 6, 0, nil},
		{"a:4,b,a", 0, 3, []Host{{"a", 3}, {"b", 3}}},
		{"a,b", 3, 2, []Host{{"a", 2}, {"b", 1}}},
		{"a,b", 5, 2, nil},
	} {
		offered, err := ParseHosts(c.hosts)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := place(offered, c.ranks, c.perHost); !slices.Equal(got, c.want) || (err == nil) != (c.want != nil) {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
}
