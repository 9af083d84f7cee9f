package convert

import (
	"errors"
	"fmt"
	"math"

	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/suite"
)

const (
	nameAge          = "age"
	nameHopCount     = "hop-count"
	namePreviousNode = "previous-node"

	commonBlockFlags = bundle.Replicate | bundle.ReportIfUnknown | bundle.DeleteIfUnknown | bundle.RemoveIfUnknown
)

var errUnreadable = errors.New("it does not hold what its type calls for")

// extension carries one block over, or says why not.
func (c *conversion) extension(k *bundle.Block) error {
	name, where := c.from.BlockName(k.Type()), place(c.old, k)
	if name == "" && k.Flags()&bundle.DeleteIfUnknown != 0 {
		return c.refuse("%s is unknown here, and its flags ask that the bundle then be deleted", where)
	}
	if count, limit, ok := c.old.HopCount(); name == nameHopCount && ok && count > limit {
		return c.refuse("%s: the bundle has made %d hops, over its limit of %d", where, count, limit)
	}
	proven := c.had.proves(c.old, k.Number())
	var obstacle error
	switch {
	case !proven && c.had.gave(suite.Confidentiality, c.old, k.Number()):
		obstacle = errors.New("it came encrypted but unproven, so encrypting it anew would vouch for it")
		if c.from == c.to {
			if err := c.new.Remove(k.Number()); err != nil {
				return err
			}
		}
	case c.from != c.to:
		obstacle = c.translate(k, name)
	}
	switch {
	case obstacle == nil:
		if !proven && !c.had.provesHop() {
			c.note("block-unverified", "%s is carried over, but nothing authenticated it", where)
		}
	case k.Flags()&bundle.DeleteIfUnknown != 0:
		return c.refuse("%s: %v, and its flags ask that the bundle then be deleted", where, obstacle)
	case name == nameAge && c.old.Primary().Created == 0:
		return c.refuse("%s: %v, and without it the bundle would never expire", where, obstacle)
	default:
		c.note("block-lost", "%s is left out: %v", where, obstacle)
	}
	return nil
}

// translate adds the block to the new bundle, or returns what is in the way.
func (c *conversion) translate(k *bundle.Block, name string) error {
	if _, ok := c.to.BlockType(name); !ok {
		return fmt.Errorf("it has no counterpart in %v", c.to)
	}
	err := errUnreadable
	switch name {
	case nameAge:
		err = c.age()
	case nameHopCount:
		if count, limit, ok := c.old.HopCount(); ok {
			err = c.new.SetHopCount(count, limit)
		}
	case namePreviousNode:
		if id, ok := c.old.PreviousNode(); !c.carries(id) {
			err = fmt.Errorf("%v cannot carry %v", c.to, id)
		} else if ok {
			err = c.new.SetPreviousNode(id)
		}
	}
	if err == nil {
		c.copyHeader(named(c.new, name)[0], k)
	}
	return err
}

func (c *conversion) age() error {
	age, ok := c.old.Age()
	if !ok {
		return errUnreadable
	}
	// Rounding down would lengthen the bundle's life. Version 6 has the finest ages.
	if tick := c.to.Duration(1); c.to != bundle.V6 && age%tick != 0 && age < math.MaxInt64-tick {
		age += tick - age%tick
		c.note("time-precision", "the age is rounded up to %v", age)
	}
	return c.new.SetAge(age)
}

func (c *conversion) copyHeader(dst, src *bundle.Block) {
	dst.SetFlags(src.Flags() & commonBlockFlags)
	if rest := src.Flags() &^ commonBlockFlags; rest != 0 {
		c.note("flags-lost", "%s: its flags %#x have no meaning in %v", place(c.old, src), uint64(rest), c.to)
	}
	if crc := src.CRC(); crc != bundle.NoCRC {
		dst.SetCRC(crc)
	} else {
		dst.SetCRC(c.new.Primary().CRC)
	}
}

// Discarded has a finding for each type of unknown block that accepting the
// parts removed, as its flags asked, before [Bundle] could see it.
func Discarded(parts []*bundle.Bundle, accepted *bundle.Bundle) []bundle.Finding {
	seen := map[bundle.BlockType]bool{}
	for i := range accepted.Blocks() {
		seen[accepted.Blocks()[i].Type()] = true
	}
	var lost findings
	for _, b := range parts {
		for i := range b.Blocks() {
			if k := &b.Blocks()[i]; !seen[k.Type()] && b.Format().BlockName(k.Type()) == "" {
				seen[k.Type()] = true
				lost.add("block-lost", "%s is left out: it is unknown here, and its flags ask that it then be removed", place(b, k))
			}
		}
	}
	return lost
}
