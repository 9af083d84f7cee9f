package gateway

import (
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/link"
)

// Config is a checked configuration file, with its defaults filled in and its
// paths ready to open.
type Config struct {
	Node     eid.EID
	Keys     []string
	Trust    []string // files of trust anchors
	Deny     []string
	Policy   string
	Store    string
	StoreKey string // the file with the key for fragments that wait
	Admin    string
	Strict   bool

	Links  []Link
	Routes []Route
	Limits Limits
}

// A Link is one way in or out.
type Link struct {
	Name    string
	URL     string
	Layer   link.Layer
	Listens bool
	link.Config
	// Local marks the agent that the gateway stands in front of. Bundles from it
	// start at origin, and those to it end at delivery.
	Local bool
	// Peer is the stack at the other end, for rules that name none.
	Peer string
	// MaxSize is the largest bundle to send; 0 for any.
	MaxSize int64
}

// A Route sends some destinations by one link. The first that fits is taken.
type Route struct {
	Destination eid.Pattern
	Link        string
	// Convert, if set, is the protocol whose format the bundle leaves in.
	Convert bpsec.Protocol
}

// Limits bound what peers can make the gateway do. Those on connections, idle
// time and bundle size are in each link.
type Limits struct {
	bpsec.Limits
	Store      int64 // bytes of bundles
	Reassembly int64 // bytes of waiting fragments, for each link
	Remembered int   // bundles in the at-most-once record
	// MinRetry and MaxRetry bound the wait before a next hop is tried again.
	MinRetry, MaxRetry time.Duration
}
