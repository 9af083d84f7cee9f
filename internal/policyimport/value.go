package policyimport

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
)

type valueKind string

const (
	scalar valueKind = ""
	object valueKind = "an object"
	list   valueKind = "a list"
	null   valueKind = "null"
)

// A value is a piece of the input. Nil stands for one that is absent, and its
// methods then return zero values.
type value struct {
	*problem
	at          place
	kind        valueKind
	name        string // as a member
	literal     string
	children    []*value
	read, noted bool
}

func (v *value) refuse(format string, args ...any) {
	if v != nil {
		v.fail(v.at, "%s "+format, append([]any{cmp.Or(shorten(v.name), "this")}, args...)...)
	}
}

func (v *value) is(kind valueKind) bool {
	if v != nil && v.kind != kind {
		v.refuse("must be %s", cmp.Or(kind, "a string or a number"))
	}
	return v != nil && v.kind == kind
}

// get returns a member, and marks it as read.
func (v *value) get(name string) *value {
	if v.is(object) {
		for _, child := range v.children {
			if child.name == name {
				child.read = true
				return child
			}
		}
	}
	return nil
}

func (v *value) need(name string) *value {
	child := v.get(name)
	if child == nil {
		v.refuse("lacks the member %q", name)
	}
	return child
}

func (v *value) items() []*value {
	if !v.is(list) {
		return nil
	}
	return v.children
}

// someItems is items for a list that may not be empty.
func (v *value) someItems() []*value {
	if len(v.items()) == 0 {
		v.refuse("is empty")
	}
	return v.items()
}

func (v *value) text() string {
	if !v.is(scalar) {
		return ""
	}
	return v.literal
}

// number reads a whole number, in quotes or not.
func (v *value) number(least, most int64) int64 {
	n, err := strconv.ParseInt(v.text(), 10, 64)
	if err != nil || n < least || n > most {
		v.refuse("must be a whole number from %d to %d", least, most)
		return 0
	}
	return n
}

// choose looks v up in a table, in any letter case.
func choose[T any](v *value, table map[string]T) (none T) {
	for name, meaning := range table {
		if strings.EqualFold(name, v.text()) {
			return meaning
		}
	}
	v.refuse("is %.64q; use one of %s", v.text(), strings.Join(slices.Sorted(maps.Keys(table)), ", "))
	return none
}

// gather makes one object out of a list of parameters, whose names and values split finds.
func gather(params *value, split func(item *value) (string, *value)) *value {
	if params == nil {
		return nil
	}
	all := &value{problem: params.problem, at: params.at, name: params.name, kind: object}
	seen := map[string]bool{}
	for _, item := range params.items() {
		if name, v := split(item); v != nil {
			if seen[name] {
				v.fail(item.at, "the parameter %.64q is there twice; remove one", name)
			}
			member := *v
			member.name, member.read = name, false
			seen[name], v.read, v.noted = true, true, true
			all.children = append(all.children, &member)
		}
	}
	return all
}
