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
	id := l.NodeID(n)
	if id != id.Node() && id.String()+"/" != id.Node().String() {
		l.Errorf(n.Position, "%v is an endpoint; the ID of its node is %v", id, id.Node())
		return eid.EID{}
	}
	return id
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
