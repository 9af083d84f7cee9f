package scheme

import (
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link/linktest"
)

func TestConformance(t *testing.T) {
	for _, name := range []string{"tcpcl4", "tcpcl3", "stcp", "mtcp", "udp", "dir"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			layer, _, err := Parse(name + "://" + linktest.Loopback)
			if err != nil {
				t.Fatal(err)
			}
			linktest.Run(t, layer, func(t *testing.T) string {
				if name == "dir" {
					return t.TempDir()
				}
				return linktest.Loopback
			})
		})
	}
}

func TestParse(t *testing.T) {
	for url, want := range map[string]string{
		"tcpcl4://localhost":    "localhost:4556",
		" TCPCL3://127.0.0.1/ ": "127.0.0.1:4556",
		"stcp://[::1]":          "[::1]:4456",
		"mtcp://[::1]:16162":    "[::1]:16162",
		"udp://localhost:0":     "localhost:0",
		"dir://in box/a@b#1":    "in box/a@b#1",
		"dir:///media/stick":    "/media/stick",
		"dir:out":               "out",
	} {
		if _, address, err := Parse(url); err != nil || address != want || IsDir(url) != strings.HasPrefix(url, "dir") {
			t.Errorf("%q: %q, %v; want %q", url, address, err, want)
		}
	}
}

func TestParseSaysWhatIsWrong(t *testing.T) {
	for url, want := range map[string]string{
		"":                          "the scheme must be",
		"localhost:4556":            "the scheme must be",
		"tcp://localhost":           "which version",
		"dir://":                    "names no folder",
		"stcp:localhost":            "// is missing",
		"mtcp://localhost":          "no default port",
		"udp://:4556":               "host is missing",
		"udp://::1":                 "brackets",
		"udp://[a:b]:1":             "not an IPv6",
		"udp://localhost:65536":     "up to 65535",
		"udp://localhost:1/x":       "only a host and a port",
		"stcp://me:hunter2@host":    "no user name",
		"tcp://me:hunter2@host":     "no user name",
		"https://me:hunter2@host/x": "no user name",
	} {
		_, _, err := Parse(url)
		if !errors.Is(err, fault.ErrConfig) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v; want %q and no password", url, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("tcpcl4://[::1]:4556/")
	f.Add("dir://out")
	f.Fuzz(func(t *testing.T, url string) {
		_, address, err := Parse(url)
		if err != nil || IsDir(url) {
			return
		}
		if host, _, err := net.SplitHostPort(address); err != nil || host == "" {
			t.Fatalf("%q gives the address %q", url, address)
		}
	})
}
