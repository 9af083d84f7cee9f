// Package scheme picks a convergence layer by its URL, and loads its TLS files.
package scheme

import (
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/dir"
	"github.com/bundleseal/bpsec/internal/link/mtcp"
	"github.com/bundleseal/bpsec/internal/link/stcp"
	"github.com/bundleseal/bpsec/internal/link/tcpcl3"
	"github.com/bundleseal/bpsec/internal/link/tcpcl4"
	"github.com/bundleseal/bpsec/internal/link/udp"
)

const (
	names    = "tcpcl4, tcpcl3, stcp, mtcp, udp or dir"
	ianaPort = "4556" // dtn-bundle, for TCP and UDP
	ionPort  = "4456" // ION's own choice for STCP
)

// Parse returns the layer that url names, and its address: host:port, or a
// folder just as it was written. Its errors are of kind fault.ErrConfig.
func Parse(url string) (layer link.Layer, address string, err error) {
	if strings.Contains(url, "@") && !IsDir(url) { // first, as the other errors show the URL
		return link.Layer{}, "", configf("a link takes no user name or password; write SCHEME://HOST:PORT")
	}
	name, rest, _ := strings.Cut(strings.TrimSpace(url), ":")
	rest, slashes := strings.CutPrefix(rest, "//")
	var port string
	switch strings.ToLower(name) {
	case "dir":
		if rest == "" {
			return link.Layer{}, "", configf("link %q names no folder; write dir://relative or dir:///absolute", url)
		}
		return dir.Layer, rest, nil
	case "tcpcl4":
		layer, port = tcpcl4.Layer, ianaPort
	case "tcpcl3":
		layer, port = tcpcl3.Layer, ianaPort
	case "stcp":
		layer, port = stcp.Layer, ionPort
	case "mtcp":
		layer = mtcp.Layer
	case "udp":
		layer, port = udp.Layer, ianaPort
	case "tcp", "tcpcl":
		return link.Layer{}, "", configf("link %q: say which version, tcpcl4 (RFC 9174) or tcpcl3 (RFC 7242, as in ION)", url)
	default:
		return link.Layer{}, "", configf("link %q: the scheme must be %s, as in tcpcl4://127.0.0.1:4556", url, names)
	}
	rest = strings.TrimSuffix(rest, "/")
	address, problem := hostPort(rest, port)
	if !slashes {
		problem = "// is missing"
	}
	if problem != "" {
		return link.Layer{}, "", configf("link %q: %s; write %s://HOST:PORT", url, problem, name)
	}
	return layer, address, nil
}

// IsDir reports whether url names a folder.
func IsDir(url string) bool {
	return strings.HasPrefix(strings.ToLower(strings.TrimSpace(url)), "dir:")
}

func hostPort(s, defaultPort string) (address, problem string) {
	if strings.ContainsAny(s, "/?# \t") {
		return "", "it takes only a host and a port"
	}
	if !strings.Contains(s, ":") || strings.HasSuffix(s, "]") {
		if defaultPort == "" {
			return "", "this layer has no default port"
		}
		s += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		return "", "the address is not HOST:PORT (an IPv6 address goes in brackets)"
	}
	if host == "" {
		return "", "the host is missing (0.0.0.0 listens on every address)"
	}
	if _, err := netip.ParseAddr(host); err != nil && strings.Contains(host, ":") {
		return "", "the host is not an IPv6 address"
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return "", "the port must be a number up to 65535"
	}
	return net.JoinHostPort(host, port), ""
}

func configf(format string, args ...any) error { return fault.Errorf(fault.ErrConfig, format, args...) }
