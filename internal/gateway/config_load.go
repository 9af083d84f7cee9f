package gateway

import (
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/scheme"
	"github.com/bundleseal/bpsec/internal/protocol/catalog"
	"github.com/bundleseal/bpsec/internal/textfile"
	"github.com/bundleseal/bpsec/internal/yamlfile"
)

const configVersion = 1

const (
	defaultStore      = 16 << 30
	defaultReassembly = 256 << 20
	defaultRemembered = 1 << 20
	defaultMinRetry   = 250 * time.Millisecond
	defaultMaxRetry   = 30 * time.Second
)

var (
	topFields   = []string{"version", "node", "keys", "trust", "deny", "policy", "store", "store-key", "admin", "strict", "links", "routes", "limits"}
	linkFields  = []string{"name", "listen", "connect", "local", "peer", "node", "max-size", "tls"}
	tlsFields   = []string{"cert", "key", "trust"}
	routeFields = []string{"destination", "link", "convert"}
	limitFields = []string{
		"connections", "idle", "bundle-size", "reassembly", "store", "remembered", "min-retry", "max-retry",
		"blocks", "block-size", "fragments", "targets", "nesting", "trial-keys", "recipients", "unstreamed",
	}

	linkName = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,64}$`)
)

// LoadConfig reads a configuration file, and the TLS files that it names. The
// error matches [fault.ErrConfig], and has a line for each fault, with its place.
func LoadConfig(path string) (*Config, error) {
	data, err := yamlfile.Read(path)
	if err != nil {
		return nil, fault.Errorf(fault.ErrConfig, "reading the configuration: %w", err)
	}
	l := &configLoader{File: yamlfile.Parse(data), dir: filepath.Dir(path)}
	c := l.config()
	if len(l.Problems) == 0 {
		return c, nil
	}
	slices.SortStableFunc(l.Problems, func(a, b yamlfile.Problem) int { return cmp.Or(a.Line-b.Line, a.Column-b.Column) })
	var lines []string
	for _, p := range slices.Compact(l.Problems) { // an anchor's fault shows at each alias
		lines = append(lines, fmt.Sprintf("%s:%d:%d: %s", textfile.Escape(path), p.Line, p.Column, p.Text))
	}
	return nil, fault.Errorf(fault.ErrConfig, "%s", strings.Join(lines, "\n"))
}

type configLoader struct {
	*yamlfile.File
	dir   string // that paths are relative to
	links []linkEntry
}

type fields = map[string]*yamlfile.Node

// A linkEntry is a link with the places that its parts came from.
type linkEntry struct {
	Link
	fields fields
	usable bool // its URL was understood
}

func (l *configLoader) config() *Config {
	top := l.Fields(l.Root, topFields...)
	if top == nil || !l.readVersion(top["version"]) {
		return nil
	}
	l.require(l.Root, top, "the configuration", "node", "policy", "store", "links", "routes")
	c := &Config{
		Node: l.nodeID(top["node"]), Policy: l.path(top["policy"]), Store: l.path(top["store"]),
		StoreKey: l.path(top["store-key"]), Admin: l.hostPort(top["admin"]), Strict: l.Bool(top["strict"]),
	}
	c.Keys, c.Trust, c.Deny = l.paths(top["keys"]), l.paths(top["trust"]), l.paths(top["deny"])
	var shared link.Config
	c.Limits, shared = l.readLimits(top["limits"])
	shared.Node = c.Node
	for _, n := range l.OneOrMore(top["links"]) {
		if e, ok := l.readLink(n, shared); ok {
			l.links, c.Links = append(l.links, e), append(c.Links, e.Link)
		}
	}
	for _, n := range l.OneOrMore(top["routes"]) {
		c.Routes = append(c.Routes, l.readRoute(n))
	}
	return c
}

func (l *configLoader) paths(list *yamlfile.Node) (paths []string) {
	for _, n := range l.OneOrMore(list) {
		paths = append(paths, l.path(n))
	}
	return paths
}

// readVersion reports whether the rest of the file is worth reading.
func (l *configLoader) readVersion(n *yamlfile.Node) bool {
	text, ok := l.Text(n)
	switch v, err := strconv.Atoi(text); {
	case !ok || v == configVersion:
	case err == nil && v > configVersion:
		l.Problems = nil // its new fields are no misspellings
		l.Errorf(n.Position, "the configuration is of version %d, and this release reads version %d; upgrade bpsec", v, configVersion)
		return false
	default:
		l.Errorf(n.Position, "unknown version %.40q; write %d", text, configVersion)
	}
	return true
}

func (l *configLoader) require(n *yamlfile.Node, have fields, what string, names ...string) {
	for _, name := range names {
		if have != nil && have[name] == nil {
			l.Errorf(n.Position, "%s needs the field %q", what, name)
		}
	}
}

// readLimits also returns those that every link shares.
func (l *configLoader) readLimits(n *yamlfile.Node) (Limits, link.Config) {
	f := l.Fields(n, limitFields...)
	shared := link.Config{
		MaxConnections: cmp.Or(l.count(f["connections"]), link.DefaultMaxConnections),
		Idle:           cmp.Or(l.duration(f["idle"]), link.DefaultIdle),
		MaxBundle:      cmp.Or(l.Size(f["bundle-size"]), link.DefaultMaxBundle),
	}
	limits := Limits{
		Store:      cmp.Or(l.Size(f["store"]), defaultStore),
		Reassembly: cmp.Or(l.Size(f["reassembly"]), defaultReassembly),
		Remembered: cmp.Or(l.count(f["remembered"]), defaultRemembered),
	}
	limits.BundleSize, limits.BlockSize = shared.MaxBundle, l.Size(f["block-size"])
	limits.Blocks, limits.Fragments = l.count(f["blocks"]), l.count(f["fragments"])
	limits.Targets, limits.Nesting, limits.TrialKeys = l.count(f["targets"]), l.count(f["nesting"]), l.count(f["trial-keys"])
	limits.Recipients, limits.Unstreamed = l.count(f["recipients"]), l.Size(f["unstreamed"])

	// A default gives way to the bound that is set.
	least, most := l.duration(f["min-retry"]), l.duration(f["max-retry"])
	limits.MaxRetry = cmp.Or(most, max(least, defaultMaxRetry))
	limits.MinRetry = cmp.Or(least, min(limits.MaxRetry, defaultMinRetry))
	if limits.MinRetry > limits.MaxRetry {
		l.Errorf(f["min-retry"].Position, "min-retry is longer than max-retry, which is %v", most)
	}
	return limits, shared
}

func (l *configLoader) readLink(n *yamlfile.Node, shared link.Config) (linkEntry, bool) {
	f := l.Fields(n, linkFields...)
	if f == nil {
		return linkEntry{}, false
	}
	l.require(n, f, "a link", "name")
	e := linkEntry{fields: f, Link: Link{
		Name: l.linkName(f["name"]), Config: shared, Listens: f["listen"] != nil,
		Local: l.Bool(f["local"]), Peer: l.peer(f["peer"]), MaxSize: l.Size(f["max-size"]),
	}}
	e.PeerNode = l.nodeID(f["node"])
	switch url := cmp.Or(f["listen"], f["connect"]); {
	case url == nil:
		l.Errorf(n.Position, `a link needs "listen" or "connect", with a URL such as tcpcl4://127.0.0.1:4556`)
	case e.Listens && f["connect"] != nil:
		l.Errorf(f["connect"].Position, "a link either listens or connects; make two links")
	default:
		e.usable = l.readURL(&e.Link, url)
	}
	if e.usable && e.Listens && !e.Layer.TwoWay && f["max-size"] != nil {
		l.Errorf(f["max-size"].Position, "max-size bounds what is sent, and this link only receives; set bundle-size under limits")
	}
	if tls := f["tls"]; tls != nil && e.usable && !e.Layer.TLS {
		l.Errorf(tls.Position, "%s has no TLS; use tcpcl4, or remove the field", e.URL)
	} else {
		e.TLS = l.readTLS(tls)
	}
	return e, e.Name != ""
}

func (l *configLoader) linkName(n *yamlfile.Node) string {
	name, ok := l.Text(n)
	if ok && !linkName.MatchString(name) {
		l.Errorf(n.Position, "a link's name has up to 64 letters, digits, and the marks - _ and .; %.40q does not", name)
	}
	for _, other := range l.links {
		if strings.EqualFold(other.Name, name) {
			l.Errorf(n.Position, "the link on line %d is named %q too; give each its own name", other.fields["name"].Line, other.Name)
			return ""
		}
	}
	return name
}

func (l *configLoader) readURL(to *Link, n *yamlfile.Node) bool {
	var ok bool
	if to.URL, ok = l.Text(n); !ok {
		return false
	}
	var err error
	if to.Layer, to.Address, err = scheme.Parse(to.URL); err != nil {
		l.Errorf(n.Position, "%v", err)
		return false
	}
	if scheme.IsDir(to.URL) {
		to.Address = l.resolve(to.Address)
	}
	return true
}

func (l *configLoader) readTLS(n *yamlfile.Node) *link.TLS {
	f := l.Fields(n, tlsFields...)
	l.require(n, f, "tls", tlsFields...)
	cert, key, trust := l.path(f["cert"]), l.path(f["key"]), l.path(f["trust"])
	if cert == "" || key == "" || trust == "" {
		return nil
	}
	loaded, err := scheme.LoadTLS(cert, key, trust)
	if err != nil {
		l.Errorf(n.Position, "%v", err)
	}
	return loaded
}

func (l *configLoader) peer(n *yamlfile.Node) string {
	var names []string
	for _, def := range catalog.All {
		names = append(names, def.Peers...)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	if i, ok := l.Choice(n, "peer", names...); ok {
		return names[i]
	}
	return ""
}

func (l *configLoader) readRoute(n *yamlfile.Node) Route {
	f := l.Fields(n, routeFields...)
	l.require(n, f, "a route", "destination", "link")
	r := Route{Destination: l.Endpoints(f["destination"]), Link: l.routeLink(f["link"])}
	var protocols []string
	for _, p := range bpsec.Protocols() {
		protocols = append(protocols, string(p))
	}
	if i, ok := l.Choice(f["convert"], "protocol", protocols...); ok {
		r.Convert = bpsec.Protocol(protocols[i])
	}
	return r
}

func (l *configLoader) routeLink(n *yamlfile.Node) string {
	name, ok := l.Text(n)
	if !ok || len(l.links) == 0 {
		return ""
	}
	var names []string
	for _, e := range l.links {
		names = append(names, e.Name)
	}
	i := slices.IndexFunc(names, func(have string) bool { return strings.EqualFold(have, name) })
	if i < 0 {
		l.Errorf(n.Position, "unknown link %.40q; %s", name, yamlfile.Suggest(name, names))
		return ""
	}
	switch e := l.links[i]; {
	case !e.usable || !e.Listens:
	case !e.Layer.TwoWay:
		l.Errorf(n.Position, "link %s only receives; route to a link that connects, or to one that listens with tcpcl4 or tcpcl3", e.Name)
	case e.fields["node"] == nil:
		l.Errorf(n.Position, `link %s listens, so whoever connects would get these bundles; give it "node", the ID of its peer`, e.Name)
	}
	return names[i]
}
