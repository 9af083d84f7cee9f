package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"log/slog"
	"slices"
)

// bbolt's own check runs in a goroutine where a fault cannot be recovered, and a
// loop among pages would overflow the stack. So this file reads its format,
// version 2, with every bound checked.
const (
	pageHeader  = 16 // number (8), kind (2), count (2), further pages (4)
	elementSize = 16
	branchPage  = 0x01
	leafPage    = 0x02
	freePage    = 0x10
	maxDepth    = 64
)

var native = binary.NativeEndian

// A survey visits each page of a database once.
type survey struct {
	file    io.ReaderAt
	size    uint64 // of a page
	seen    []bool
	buffers [maxDepth][]byte
}

// checkPages makes sure that each page is either free or in a well-formed tree.
func (d *database) checkPages(log *slog.Logger) error {
	s := survey{file: d.file, size: uint64(d.bolt.Info().PageSize)}
	var meta []byte
	for i := range int64(2) {
		m, sum := make([]byte, 64), fnv.New64a()
		_, err := d.file.ReadAt(m, i*int64(s.size)+pageHeader)
		_, _ = sum.Write(m[:56])
		if err != nil || sum.Sum64() != native.Uint64(m[56:]) {
			log.Warn("one of the store's two commit records is unreadable; unless power failed as it was written, the last commit may be lost", "file", d.path)
		} else if meta == nil || native.Uint64(m[48:]) > native.Uint64(meta[48:]) {
			meta = m
		}
	}
	size, err := d.size()
	if err != nil {
		return err
	}
	if meta == nil || s.size < 512 {
		return d.damaged("it has no commit record")
	}
	root, free, pages := native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:])
	if pages < 2 || pages > uint64(size)/s.size {
		return d.damaged(fmt.Sprintf("it is cut short, at %d of %d bytes", size, pages*s.size))
	}
	s.seen = make([]bool, pages)
	s.seen[0], s.seen[1] = true, true
	if err = s.freeList(free); err == nil {
		err = s.tree(root, 0, nil, nil)
	}
	if lost := slices.Index(s.seen, false); err == nil && lost >= 0 {
		err = fmt.Errorf("page %d is neither free nor in use", lost)
	}
	if err != nil {
		return d.damaged(err.Error())
	}
	d.used.Store(int64(pages * s.size))
	return nil
}

func (s *survey) claim(id uint64) error {
	if id >= uint64(len(s.seen)) || s.seen[id] {
		return fmt.Errorf("page %d is out of range or used twice", id)
	}
	s.seen[id] = true
	return nil
}

func (s *survey) read(id uint64, depth int) ([]byte, error) {
	if err := s.claim(id); err != nil {
		return nil, err
	}
	p := slices.Grow(s.buffers[depth][:0], int(s.size))[:s.size]
	if _, err := s.file.ReadAt(p, int64(id*s.size)); err != nil {
		return nil, err
	}
	if native.Uint64(p) != id {
		return nil, fmt.Errorf("page %d has been overwritten", id)
	}
	more := uint64(native.Uint32(p[12:]))
	for i := range more {
		if err := s.claim(id + 1 + i); err != nil {
			return nil, err
		}
	}
	p = slices.Grow(p, int(more*s.size))[:(1+more)*s.size]
	s.buffers[depth] = p
	_, err := s.file.ReadAt(p[s.size:], int64((id+1)*s.size))
	return p, err
}

func (s *survey) freeList(id uint64) error {
	p, err := s.read(id, 0)
	if err != nil {
		return err
	}
	count, list := uint64(native.Uint16(p[10:])), p[pageHeader:]
	if count == 0xffff {
		count, list = native.Uint64(list), list[8:]
	}
	if native.Uint16(p[8:]) != freePage || count > uint64(len(list)/8) {
		return errors.New("the list of free pages is malformed")
	}
	for i := range count {
		if err := s.claim(native.Uint64(list[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

// tree checks the pages from id down, whose keys must be from low to before high.
func (s *survey) tree(id uint64, depth int, low, high []byte) error {
	if depth >= maxDepth {
		return fmt.Errorf("page %d lies too deep", id)
	}
	p, err := s.read(id, depth)
	if err != nil {
		return err
	}
	return s.node(id, p, depth, low, high)
}

func (s *survey) node(id uint64, p []byte, depth int, low, high []byte) error {
	malformed := func() error { return fmt.Errorf("page %d is malformed", id) }
	kind, count := native.Uint16(p[8:]), int(native.Uint16(p[10:]))
	if depth >= maxDepth || kind != leafPage && (kind != branchPage || count == 0) || pageHeader+count*elementSize > len(p) {
		return malformed()
	}
	// A page has no checksum, and a lowered count would hide entries. But bbolt
	// writes into zeros, and leaves no gap from the elements to the last value.
	if count == 0 && len(bytes.Trim(p[pageHeader:], "\x00")) > 0 {
		return malformed()
	}
	var next uint64 // where the following element's key starts, from that element
	// Going backwards, each key is the upper bound for the element before it.
	for i := count - 1; i >= 0; i-- {
		e := p[pageHeader+i*elementSize:]
		word := func(n int) uint64 { return uint64(native.Uint32(e[4*n:])) }
		start, keySize, valueSize := word(0), word(1), uint64(0)
		if kind == leafPage {
			start, keySize, valueSize = word(1), word(2), word(3)
		}
		if keySize == 0 || start+keySize+valueSize > uint64(len(e)) {
			return malformed()
		}
		if i == 0 && start != uint64(count)*elementSize || i < count-1 && start+keySize+valueSize != elementSize+next {
			return malformed()
		}
		key, value := e[start:][:keySize], e[start+keySize:][:valueSize]
		var err error
		switch {
		case bytes.Compare(key, low) < 0 || high != nil && bytes.Compare(key, high) >= 0:
			err = malformed()
		case kind == branchPage:
			err = s.tree(native.Uint64(e[8:]), depth+1, key, high)
		case word(0)&1 == 0: // not a bucket
		case len(value) >= 16 && native.Uint64(value) != 0:
			err = s.tree(native.Uint64(value), depth+1, nil, nil)
		case len(value) >= 16+pageHeader && native.Uint16(value[16+8:]) == leafPage:
			err = s.node(id, value[16:], depth+1, nil, nil)
		default:
			err = malformed()
		}
		if err != nil {
			return err
		}
		high, next = key, start
	}
	return nil
}
