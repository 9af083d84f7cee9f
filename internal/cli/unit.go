package cli

import (
	"fmt"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/capture"
)

// A place says where a bundle was found.
type place struct {
	Input string `json:"input"`           // "-" for standard input
	Index int    `json:"index,omitempty"` // from 1; 0 for what a capture lacks

	Capture *capture.Origin `json:"capture,omitempty"`
}

func (p place) String() string {
	name := p.Input
	if name == "-" {
		name = "standard input"
	}
	if p.Index > 1 {
		name = fmt.Sprintf("%s, bundle %d", name, p.Index)
	}
	if p.Capture != nil {
		name = fmt.Sprintf("%s (%v)", name, p.Capture)
	}
	return name
}

// A unit is what one step works on: a bundle, or the fragments of one, or the
// reason why there is none.
type unit struct {
	place
	first bundleio.Item
	rest  []bundleio.Item // further fragments
	err   error
}

func (u *unit) appendBundles(dst []*bundle.Bundle) []*bundle.Bundle {
	dst = append(dst, u.first.Bundle)
	for _, item := range u.rest {
		dst = append(dst, item.Bundle)
	}
	return dst
}

func (u *unit) size() int64 {
	size := u.first.Size
	for _, item := range u.rest {
		size += item.Size
	}
	return size
}

func (u *unit) id() bundle.ID {
	switch {
	case u.first.Bundle == nil:
		return bundle.ID{}
	case len(u.rest) > 0:
		return u.first.Bundle.ID().Whole()
	}
	return u.first.Bundle.ID()
}

func (u *unit) release() {
	u.first.Release()
	for _, item := range u.rest {
		item.Release()
	}
}
