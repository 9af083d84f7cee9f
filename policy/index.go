package policy

import (
	"cmp"
	"slices"
)

const (
	// leafSize rules are cheaper to try than to look up.
	leafSize = 1
	// maxCopies bounds the places in the index that hold one rule.
	maxCopies = 512
)

// A tree narrows the rules down to a few that may fit a query. Each level files
// them under the cells of one facet, and leaves the rest to the next.
type tree struct {
	rules  []*Rule // all at and below this level
	facet  facet
	tables []table // none in a leaf
	rest   *tree   // rules that leave the facet open
}

type table struct {
	grid  grid
	cells map[uint64]*tree
}

// A filing is a rule on its way into the tree.
type filing struct {
	rule   *Rule
	cells  *[facets][]cell
	copies int
}

func (f filing) under(at facet) []cell {
	if f.copies*len(f.cells[at]) > maxCopies {
		return nil
	}
	return f.cells[at]
}

func (p *Policy) index() {
	var byPoint [Delivery + 1][]filing
	for _, r := range p.rules {
		f := filing{r, cellsOf(r), 1}
		for _, at := range r.At {
			byPoint[at] = append(byPoint[at], f)
		}
	}
	for at, filings := range byPoint {
		p.trees[at] = grow(filings, [facets]bool{})
	}
}

func grow(filings []filing, used [facets]bool) *tree {
	if len(filings) == 0 {
		return nil
	}
	t := &tree{rules: make([]*Rule, len(filings))}
	for i, f := range filings {
		t.rules[i] = f.rule
	}
	var splits bool
	if t.facet, splits = bestFacet(filings, used); !splits {
		return t
	}
	used[t.facet] = true
	groups := map[cell][]filing{}
	var rest []filing
	for _, f := range filings {
		cells := f.under(t.facet)
		if cells == nil {
			rest = append(rest, f)
		}
		for _, c := range cells {
			groups[c] = append(groups[c], filing{f.rule, f.cells, f.copies * len(cells)})
		}
	}
	for c, group := range groups {
		i, found := slices.BinarySearchFunc(t.tables, c.grid, func(t table, g grid) int { return t.grid.compare(g) })
		if !found {
			t.tables = slices.Insert(t.tables, i, table{c.grid, map[uint64]*tree{}})
		}
		t.tables[i].cells[c.key] = grow(group, used)
	}
	t.rest = grow(rest, used)
	return t
}

// bestFacet returns the facet that leaves the fewest rules to try at worst, or
// failing that, the one that spreads them over the most cells.
func bestFacet(filings []filing, used [facets]bool) (best facet, splits bool) {
	if len(filings) <= leafSize {
		return 0, false
	}
	least, widest := len(filings), 1
	for at := range facets {
		if used[at] {
			continue
		}
		sizes, open, largest := map[cell]int{}, 0, 0
		for _, f := range filings {
			cells := f.under(at)
			if cells == nil {
				open++
			}
			for _, c := range cells {
				sizes[c]++
				largest = max(largest, sizes[c])
			}
		}
		if largest < len(filings) && cmp.Or(open+largest-least, widest-len(sizes)) < 0 {
			best, splits, least, widest = at, true, open+largest, len(sizes)
		}
	}
	return best, splits
}

// match adds the rules that fit to dst[start:], which stays in order of rank.
func (t *tree) match(dst []*Rule, start int, q *Query) []*Rule {
	for ; t != nil; t = t.rest {
		if t.tables == nil {
			for _, r := range t.rules {
				if r.fits(q) {
					dst = insert(dst, start, r)
				}
			}
			break
		}
		v := t.facet.of(q)
		for i := range t.tables {
			if key, ok := t.tables[i].grid.key(v); ok {
				dst = t.tables[i].cells[key].match(dst, start, q)
			}
		}
	}
	return dst
}

func insert(dst []*Rule, start int, r *Rule) []*Rule {
	i := len(dst)
	for i > start && dst[i-1].rank > r.rank {
		i--
	}
	switch {
	case i > start && dst[i-1] == r: // through another of its alternatives
		return dst
	case i == len(dst):
		return append(dst, r)
	}
	return slices.Insert(dst, i, r)
}

// near appends rules that may fit q, where what q leaves unset could be
// anything. It takes no more than limit from any one place.
func (t *tree) near(dst []*Rule, q *Query, limit int) []*Rule {
	if t == nil {
		return dst
	}
	if t.tables == nil {
		return append(dst, t.rules[:min(limit, len(t.rules))]...)
	}
	v := t.facet.of(q)
	if t.facet.unset(q) {
		dst = append(dst, t.rules[:min(limit, len(t.rules))]...)
	}
	for _, table := range t.tables {
		if key, ok := table.grid.key(v); ok {
			dst = table.cells[key].near(dst, q, limit)
		}
	}
	return t.rest.near(dst, q, limit)
}
