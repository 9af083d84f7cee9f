package eid

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/bundleseal/bpsec/internal/fault"
)

// ParsePattern reads alternatives joined by "|", each one of these:
//
//	ipn:10.1  dtn://host/app    one endpoint
//	ipn:977000.[1-5,9,20+].*    draft-ietf-dtn-eid-pattern-08
//	ipn:**  [dtn,ipn]:**  *:**  whole schemes; * is short for *:**
//	ipn:10.*  ipn:[1-5].*       two numbers, the first being the 64-bit node
//	dtn://*.example/**          dtn wildcards
//
// A dtn wildcard stays within the host or one segment of the demux, unless it
// ends the pattern, where it stands for all the rest. Empty text is refused,
// so that a missing value is not taken for a set.
func ParsePattern(s string) (Pattern, error) {
	parts := strings.Split(s, "|")
	items := make([]item, len(parts))
	for i := range parts {
		var err error
		parts[i] = strings.TrimSpace(parts[i])
		if items[i], err = parseItem(parts[i]); err != nil {
			return Pattern{}, fault.Errorf(fault.ErrConfig, "%+.128q is not an endpoint pattern: %w", s, err)
		}
	}
	return Pattern{text: strings.Join(parts, "|"), items: items, outlined: outlineOf(items)}, nil
}

func parseItem(s string) (item, error) {
	scheme, ssp, ok := strings.Cut(s, ":")
	switch scheme = strings.ToLower(scheme); {
	case s == "*" || s == "*:**":
		return schemeItem{}, nil
	case !ok:
		return nil, errors.New("write an endpoint ID, or wildcards as in ipn:10.* or dtn://node/*")
	case strings.ContainsFunc(s, needsEscape):
		return nil, errors.New("it has a space, a control character or a character outside ASCII")
	case ssp == "**":
		return parseSchemes(scheme)
	case scheme == "ipn":
		return parseIPNItem(ssp)
	case scheme == "dtn" && strings.HasPrefix(ssp, "//"):
		return parseDTNItem(ssp)
	case strings.Contains(s, "*"):
		return nil, errors.New("wildcards work in ipn numbers and after dtn://; SCHEME:** matches a whole scheme")
	}
	e, err := Parse(s)
	return exactItem{e}, err
}

func brackets(s string) (string, bool) {
	if strings.HasPrefix(s, "[") && strings.HasSuffix(s, "]") {
		return s[1 : len(s)-1], true
	}
	return s, false
}

func parseSchemes(s string) (item, error) {
	names := []string{s}
	if list, ok := brackets(s); ok {
		names = strings.Split(list, ",")
	}
	for i, name := range names {
		// An unknown scheme number stays as digits, which no scheme's name equals.
		switch code, _ := decimal(name); {
		case name == "1":
			names[i] = "dtn"
		case name == "2":
			names[i] = "ipn"
		case code == 0 && !validScheme(name):
			return nil, fmt.Errorf("%.32q is not a scheme's name or number", name)
		}
	}
	return schemeItem(names), nil
}

func parseIPNItem(ssp string) (item, error) {
	if e, ok := parseIPN(ssp); ok {
		return exactItem{e}, nil
	}
	p := new(ipnItem)
	var errA, errN, errS error
	parts := strings.Split(ssp, ".")
	switch {
	case len(parts) == 3:
		p.allocator, errA = parseIntervals(parts[0], math.MaxUint32)
		p.node, errN = parseIntervals(parts[1], math.MaxUint32)
	case len(parts) != 2:
		return nil, errors.New("write ipn:NODE.SERVICE, ipn:ALLOCATOR.NODE.SERVICE, or ipn:** for every ipn endpoint")
	case parts[0] == "!":
		p.node = intervals{{localNode, localNode}}
	default:
		p.node, errN = parseIntervals(parts[0], math.MaxUint64)
	}
	p.service, errS = parseIntervals(parts[len(parts)-1], math.MaxUint64)
	for _, err := range []error{errA, errN, errS} {
		if err != nil {
			return nil, err
		}
	}
	return p, nil
}

func parseIntervals(s string, limit uint64) (intervals, error) {
	if s == "*" {
		return intervals{{0, limit}}, nil
	}
	list, ranged := brackets(s)
	var set intervals
	for part := range strings.SplitSeq(list, ",") {
		from, to, closed := strings.Cut(part, "-")
		open := false
		if !closed {
			from, open = strings.CutSuffix(part, "+")
			to = from
		}
		first, okFirst := decimal(from)
		last, okLast := decimal(to)
		if !okFirst || !okLast || !ranged && from != s {
			return nil, fmt.Errorf("%.32q is not *, a number without leading zeros, or a range such as [1-5,9,20+]", s)
		}
		if open {
			last = math.MaxUint64
		}
		// The draft takes bounds in either order, and cuts them to the domain.
		if first, last = min(first, last), max(first, last); first <= limit {
			set = append(set, interval{first, min(last, limit)})
		}
	}
	if set == nil {
		return nil, fmt.Errorf("%.32q is above the largest value, %d", s, limit)
	}
	return set, nil
}

func parseDTNItem(ssp string) (item, error) {
	host, demux, _ := splitHost(ssp)
	if host == "" {
		return nil, errors.New("a node name must follow dtn://")
	}
	if strings.Contains(strings.TrimRight(demux, "*"), "**") {
		return nil, errors.New("** may only end the pattern; * stands for one segment")
	}
	p := dtnItem{host: host, open: strings.HasSuffix(ssp, "*")}
	if demux != "" || !p.open {
		p.demux = strings.Split(demux, "/")
	}
	return p, nil
}
