package bundle

import (
	"io"
	"slices"
)

// Concat returns data that stands for the parts, one after another. It copies
// none of their bytes.
func Concat(parts ...Data) Data {
	c := &concatenation{parts: make([]Data, 0, len(parts)), starts: make([]int64, 0, len(parts))}
	for _, part := range parts {
		c.add(part)
	}
	switch len(c.parts) {
	case 0:
		return Data{}
	case 1:
		return c.parts[0]
	}
	return Data{ext: &extent{c, 0, c.size}}
}

type concatenation struct {
	parts  []Data // none empty
	starts []int64
	size   int64
}

func (c *concatenation) add(d Data) {
	if d.Len() == 0 {
		return
	}
	// Joining again and again must not make reads ever deeper.
	if d.ext != nil {
		if inner, ok := d.ext.r.(*concatenation); ok {
			for i, off, left := inner.index(d.ext.off), d.ext.off, d.ext.n; left > 0; i++ {
				skip := off - inner.starts[i]
				n := min(left, inner.parts[i].Len()-skip)
				c.add(inner.parts[i].Slice(skip, n))
				off, left = off+n, left-n
			}
			return
		}
	}
	c.parts, c.starts = append(c.parts, d), append(c.starts, c.size)
	c.size += d.Len()
}

// index returns which part holds the byte at off.
func (c *concatenation) index(off int64) int {
	i, found := slices.BinarySearch(c.starts, off)
	if !found {
		i--
	}
	return i
}

func (c *concatenation) ReadAt(p []byte, off int64) (int, error) {
	done := 0
	for i := c.index(off); done < len(p); i++ {
		if off >= c.size {
			return done, io.EOF
		}
		skip := off - c.starts[i]
		want := int(min(int64(len(p)-done), c.parts[i].Len()-skip))
		n, err := c.parts[i].ReadAt(p[done:done+want], skip)
		done, off = done+n, off+int64(n)
		if err != nil {
			return done, err
		}
	}
	return done, nil
}
