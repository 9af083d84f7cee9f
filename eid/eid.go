package eid

import (
	"math"
	"strconv"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
)

// An EID names a bundle endpoint. Two EIDs are the same endpoint when they are
// equal under ==. The zero value means "not set" and is not the null endpoint.
type EID struct {
	// In four words the compiler keeps an EID in registers, so the kind has no
	// field. An ipn endpoint has no text, but for ipn:0.0, which must differ from
	// the zero value. Any other has text, and its kind in place of a node.
	text          string // the SSP for dtn; "scheme:ssp" for opaque
	node, service uint64
}

func textual(k kind, text string) EID { return EID{text: text, node: uint64(k)} }

func (e EID) kind() kind {
	switch {
	case e.text == "" && e.node|e.service == 0:
		return unset
	case e.text == "" || e.node == 0:
		return ipn
	}
	return kind(e.node)
}

type kind uint8

const (
	unset kind = iota
	ipn
	dtn
	opaque
)

// localNode is the node number written "!" (RFC 9758, section 3.4.2).
const localNode = math.MaxUint32

// None returns the null endpoint, dtn:none.
func None() EID { return textual(dtn, "none") }

// IPN returns an ipn endpoint. The upper 32 bits of node are the allocator.
func IPN(node, service uint64) EID {
	if node|service == 0 {
		return EID{text: "0.0"}
	}
	return EID{node: node, service: service}
}

// New returns the endpoint for text found in a bundle. It accepts any bytes in
// ssp and keeps them, because signatures cover them. An ipn ssp in canonical
// decimal gives the same value as [IPN]; any other is kept as opaque text.
func New(scheme, ssp string) (EID, error) {
	if !validScheme(scheme) {
		return EID{}, fault.Errorf(fault.ErrConfig,
			"%+.64q is not a URI scheme: it takes a letter, then letters, digits, '+', '-' or '.'", scheme)
	}
	switch scheme = strings.ToLower(scheme); scheme {
	case "dtn":
		if ssp != "" {
			return textual(dtn, ssp), nil
		}
	case "ipn":
		if e, ok := parseIPN(ssp); ok && ssp[0] != '!' && (e.node>>32 != 0 || strings.Count(ssp, ".") == 1) {
			return e, nil
		}
	}
	return textual(opaque, scheme+":"+ssp), nil
}

// Parse reads an endpoint as a person types it: ipn:NODE.SERVICE,
// ipn:ALLOCATOR.NODE.SERVICE, dtn://node/demux, dtn://node, dtn:none, or a URI
// of another scheme, which only version 6 bundles can carry.
func Parse(s string) (EID, error) {
	bad := func(why string) (EID, error) {
		return EID{}, fault.Errorf(fault.ErrConfig, "%+.128q is not an endpoint ID: %s", s, why)
	}
	scheme, ssp, ok := strings.Cut(strings.TrimSpace(s), ":")
	switch {
	case !ok || !validScheme(scheme):
		return bad("start with a scheme, as in ipn:10.1 or dtn://node/service")
	case ssp == "":
		return bad("nothing follows the scheme")
	case strings.ContainsFunc(ssp, needsEscape):
		return bad("percent-encode spaces, control characters and anything outside ASCII")
	case strings.EqualFold(scheme, "ipn"):
		if e, ok := parseIPN(ssp); ok {
			return e, nil
		}
		return bad("write ipn:NODE.SERVICE or ipn:ALLOCATOR.NODE.SERVICE in decimal without leading zeros, " +
			"as in ipn:10.0; with three numbers, the first two must fit in 32 bits")
	case strings.EqualFold(scheme, "dtn"):
		if strings.EqualFold(ssp, "none") {
			return None(), nil
		}
		if host, _, ok := splitHost(ssp); !ok || host == "" {
			return bad("write dtn://NODE/SERVICE or dtn:none")
		}
	}
	return New(scheme, ssp)
}

// MustParse is like [Parse] but panics on an error. It is meant for constants.
func MustParse(s string) EID {
	e, err := Parse(s)
	if err != nil {
		panic(err)
	}
	return e
}

// IsZero reports whether e is not set.
func (e EID) IsZero() bool { return e == EID{} }

// IsNull reports whether e is dtn:none or ipn:0.0.
func (e EID) IsNull() bool { return e.text != "" && (e.node == 0 || e == None()) }

// Scheme returns the URI scheme in lower case.
func (e EID) Scheme() string {
	switch e.kind() {
	case ipn:
		return "ipn"
	case dtn:
		return "dtn"
	default:
		scheme, _, _ := strings.Cut(e.text, ":")
		return scheme
	}
}

// SSP returns the scheme-specific part, unescaped and so not fit for display.
// For ipn numbers it is always NODE.SERVICE with a 64-bit node, the only form
// that version 6 knows (RFC 6260, section 2.1).
func (e EID) SSP() string {
	switch e.kind() {
	case ipn:
		return strconv.FormatUint(e.node, 10) + "." + strconv.FormatUint(e.service, 10)
	case dtn:
		return e.text
	default:
		_, ssp, _ := strings.Cut(e.text, ":")
		return ssp
	}
}

// Numbers returns the arguments of [IPN] that make e, if there are any.
func (e EID) Numbers() (node, service uint64, ok bool) {
	if e.kind() != ipn {
		return 0, 0, false
	}
	return e.node, e.service, true
}

// Node returns the ID of e's node: ipn:N.0 or dtn://host/. An endpoint with no
// node part stands for itself.
func (e EID) Node() EID {
	if e.kind() == ipn {
		return IPN(e.node, 0)
	}
	if name, ok := e.nodeName(); ok {
		if len(name) == len(e.text) {
			e.text += "/"
		} else {
			e.text = e.text[:len(name)+1]
		}
	}
	return e
}

// SameNode reports whether e and other are on one node. The null endpoint and
// the zero value are on none.
func (e EID) SameNode(other EID) bool {
	return e.node == other.node && e.node != 0 && (len(e.text)|len(other.text) == 0 || e.sameHost(other))
}

// sameHost is SameNode for endpoints that are of one kind, if both have text.
func (e EID) sameHost(other EID) bool {
	if e.text == "" || other.text == "" {
		return false
	}
	a, _ := e.nodeName()
	b, _ := other.nodeName()
	return a == b && !e.IsNull()
}

// nodeName returns e.text up to the end of the host, or all of it and false.
func (e EID) nodeName() (string, bool) {
	if e.kind() == ipn {
		return "", false
	}
	ssp := e.SSP()
	host, _, ok := splitHost(ssp)
	if !ok {
		return e.text, false
	}
	return e.text[:len(e.text)-len(ssp)+len("//")+len(host)], true
}

// String returns the URI, with control, space and non-ASCII bytes
// percent-encoded so that it is safe to show. It is empty for the zero value.
func (e EID) String() string {
	switch e.kind() {
	case ipn:
		b := append(make([]byte, 0, 48), "ipn:"...)
		if allocator := e.node >> 32; allocator != 0 {
			b = append(strconv.AppendUint(b, allocator, 10), '.')
		}
		b = append(strconv.AppendUint(b, e.node&math.MaxUint32, 10), '.')
		return string(strconv.AppendUint(b, e.service, 10))
	case dtn:
		return "dtn:" + escape(e.text)
	default:
		return escape(e.text)
	}
}

// MarshalText returns the form of [EID.String].
func (e EID) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText is [Parse], except that empty text gives the zero value.
func (e *EID) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*e = EID{}
		return nil
	}
	parsed, err := Parse(string(text))
	if err == nil {
		*e = parsed
	}
	return err
}

func splitHost(ssp string) (host, demux string, ok bool) {
	rest, ok := strings.CutPrefix(ssp, "//")
	host, demux, _ = strings.Cut(rest, "/")
	return host, demux, ok
}

func parseIPN(ssp string) (EID, bool) {
	first, rest, _ := strings.Cut(ssp, ".")
	second, third, three := strings.Cut(rest, ".")
	a, okA := decimal(first)
	b, okB := decimal(second)
	if !three {
		if first == "!" {
			return IPN(localNode, b), okB
		}
		return IPN(a, b), okA && okB
	}
	c, okC := decimal(third)
	return IPN(a<<32|b, c), okA && okB && okC && a <= math.MaxUint32 && b <= math.MaxUint32
}

// decimal refuses leading zeros, as RFC 9758, section 4 does.
func decimal(s string) (uint64, bool) {
	n, err := strconv.ParseUint(s, 10, 64)
	return n, err == nil && (s[0] != '0' || len(s) == 1)
}

func validScheme(s string) bool {
	for i, c := range []byte(s) {
		letter := 'a' <= c|0x20 && c|0x20 <= 'z'
		other := '0' <= c && c <= '9' || c == '+' || c == '-' || c == '.'
		if !letter && (i == 0 || !other) {
			return false
		}
	}
	return s != ""
}

func needsEscape(r rune) bool { return r <= ' ' || r > '~' }

func escape(s string) string {
	if !strings.ContainsFunc(s, needsEscape) {
		return s
	}
	const digits = "0123456789ABCDEF"
	var b []byte
	for _, c := range []byte(s) {
		if needsEscape(rune(c)) {
			b = append(b, '%', digits[c>>4], digits[c&15])
		} else {
			b = append(b, c)
		}
	}
	return string(b)
}
