package link

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"

	"github.com/bundleseal/bpsec/internal/fault"
)

func TestBufferSpoolsOutOfSight(t *testing.T) {
	folder := t.TempDir()
	want := bytes.Repeat([]byte("the rover's secret "), 120_000)
	b := NewBuffer(Config{SpoolDir: folder})
	defer b.Release()
	for piece := range slices.Chunk(want, 70_001) {
		if _, err := b.Write(piece); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := b.Data().Bytes(); err != nil || !bytes.Equal(got, want) {
		t.Fatal("the bytes differ:", err)
	}
	for _, off := range []int{1, 15, 16, 17, spoolAfter - 3, len(want) - 40} {
		got := make([]byte, 40)
		if _, err := b.Data().ReadAt(got, int64(off)); err != nil || !bytes.Equal(got, want[off:off+40]) {
			t.Errorf("at %d: %q, %v", off, got, err)
		}
	}
	raw, err := io.ReadAll(io.NewSectionReader(b.spool.file, 0, b.Len()))
	if err != nil || len(raw) != len(want) || bytes.Contains(raw, []byte("secret")) {
		t.Errorf("the file has %d bytes, or is in clear: %v", len(raw), err)
	}
	if names, _ := os.ReadDir(folder); len(names) > 0 && runtime.GOOS != "windows" {
		t.Error("the file has a name:", names)
	}
	data := b.Data()
	b.Release()
	if _, err := data.Bytes(); err == nil {
		t.Error("the file is still open after Release")
	}
}

func TestBufferKeepsWhatCameBeforeAFailure(t *testing.T) {
	for name, c := range map[string]Config{
		"limit":     {MaxBundle: 6},
		"no folder": {SpoolDir: filepath.Join(t.TempDir(), "absent")},
	} {
		b := NewBuffer(c)
		_, _ = b.Write([]byte("start"))
		_, err := b.Write(make([]byte, spoolAfter))
		_, again := b.Write([]byte("x"))
		got, _ := b.Data().Bytes()
		if err == nil || again == nil || errors.Is(err, fault.ErrLimit) != (name == "limit") || string(got) != "start" {
			t.Errorf("%s: %v, then %v, holding %.20q", name, err, again, got)
		}
	}
}
