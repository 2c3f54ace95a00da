package verbs

import "time"

var localTCP = provider{stream: true, open: func(config Config) (Endpoint, error) {
	return OpenTCP(TCPConfig{Interfaces: "lo", GiveUp: 2 * time.Second}, config)
}}
