package gateway

import (
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/yamlfile"
)

// Each reader here returns zero for a value that is absent or wrong.

func (l *configLoader) path(n *yamlfile.Node) string {
	text, ok := l.Text(n)
	if !ok {
		return ""
	}
	if strings.HasPrefix(text, "~/") {
		l.Errorf(n.Position, "~ means nothing here; give a full path, or one relative to this file")
		return ""
	}
	return l.resolve(text)
}

func (l *configLoader) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(l.dir, path)
}

func (l *configLoader) hostPort(n *yamlfile.Node) string {
	text, ok := l.Text(n)
	if !ok {
		return ""
	}
	_, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil || strings.ContainsAny(text, "/@ ") {
		l.Errorf(n.Position, "expected a host and a port, such as 127.0.0.1:9556, not %.40q", text)
		return ""
	}
	return text
}

func (l *configLoader) nodeID(n *yamlfile.Node) eid.EID {
	text, ok := l.Text(n)
	if !ok {
		return eid.EID{}
	}
	switch id, err := eid.Parse(text); {
	case strings.ContainsAny(text, "*|"):
		l.Errorf(n.Position, "expected one node, such as ipn:20.0, not a pattern")
	case err != nil:
		l.Errorf(n.Position, "%v", err)
	case id.IsNull():
		l.Errorf(n.Position, "%v is no node; give an ID such as ipn:20.0", id)
	case id != id.Node() && id.String()+"/" != id.Node().String():
		l.Errorf(n.Position, "%v is an endpoint; the ID of its node is %v", id, id.Node())
	default:
		return id
	}
	return eid.EID{}
}

// destination reads a pattern in which, as in a policy, a bare node ID stands
// for all the node's endpoints.
func (l *configLoader) destination(n *yamlfile.Node) eid.Pattern {
	text, ok := l.Text(n)
	if !ok {
		return eid.Pattern{}
	}
	p, err := eid.ParsePattern(text)
	if err == nil {
		p, err = eid.ParsePattern(widen(p.String()))
	}
	if err != nil {
		l.Errorf(n.Position, "%v", err)
	}
	return p
}

func widen(pattern string) string {
	parts := strings.Split(pattern, "|")
	for i, part := range parts {
		bare := strings.TrimSuffix(part, "/")
		if host, ok := strings.CutPrefix(strings.ToLower(bare), "dtn://"); ok && !strings.Contains(host, "/") {
			parts[i] = bare + "/*"
		} else if id, err := eid.Parse(part); err == nil && id.Scheme() == "ipn" && id == id.Node() && !id.IsNull() {
			parts[i] = strings.TrimSuffix(part, "0") + "*"
		}
	}
	return strings.Join(parts, "|")
}

func (l *configLoader) count(n *yamlfile.Node) int {
	text, ok := l.Text(n)
	count, err := strconv.Atoi(text)
	if ok && (err != nil || count < 1) {
		l.Errorf(n.Position, "expected a whole number above 0, not %.40q", text)
		return 0
	}
	return count
}

// longestWait keeps the doubling of a wait far from overflow.
const longestWait = 365 * 24 * time.Hour

func (l *configLoader) duration(n *yamlfile.Node) time.Duration {
	d := l.Duration(n)
	if d > longestWait {
		l.Errorf(n.Position, "expected a time of up to a year")
		return 0
	}
	return d
}
