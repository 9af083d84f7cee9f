//go:build unix

package cli

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"
)

// A screen is a terminal, and all that was sent to it.
type screen struct {
	tty  *os.File
	sent chan string
	text string
}

func newScreen(t *testing.T) *screen {
	t.Helper()
	master, tty, err := pty.Open()
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _, _ = tty.Close(), master.Close() })
	s := &screen{tty: tty, sent: make(chan string, 1024)}
	go func() {
		defer close(s.sent)
		buf := make([]byte, 4096)
		for n, err := master.Read(buf); err == nil; n, err = master.Read(buf) {
			s.sent <- string(buf[:n])
		}
	}()
	return s
}

// await returns the first group of pattern, once new text matches it.
func (s *screen) await(t *testing.T, pattern string) string {
	t.Helper()
	start, timeout := len(s.text), time.After(patience)
	for {
		select {
		case more := <-s.sent:
			s.text += more
			if found := regexp.MustCompile(pattern).FindStringSubmatch(s.text[start:]); found != nil {
				return found[1]
			}
		case <-timeout:
			t.Fatalf("no %s in %q", pattern, s.text)
		}
	}
}

// final returns what a person sees in the end, with carriage returns obeyed.
func (s *screen) final(t *testing.T) string {
	t.Helper()
	must(s.tty.WriteString("$"))
	s.await(t, `(\$)`)
	var lines []string
	for line := range strings.SplitSeq(s.text, "\r\n") {
		var shown []rune
		for stroke := range strings.SplitSeq(line, "\r") {
			over := []rune(stroke)
			shown = append(over, shown[min(len(over), len(shown)):]...)
		}
		lines = append(lines, strings.TrimRight(string(shown), " "))
	}
	return strings.Join(lines, "\n")
}

// The test sets the pace, by taking the output a piece at a time.
func TestBarMovesWithinOnePayloadAndGivesWayToMessages(t *testing.T) {
	t.Parallel()
	const size = 16 << 20
	path := filepath.Join(t.TempDir(), "large")
	if err := os.WriteFile(path, append(wireOf(numbered(1, make([]byte, size))), "junk"...), 0o600); err != nil {
		t.Fatal(err)
	}
	s := newScreen(t)
	_, out, status := onPipes(t, s.tty, "reassemble", path)
	must(io.CopyN(io.Discard, out, size/4))
	s.await(t, `pass \d.* ([23]\d)%`)
	must(io.CopyN(io.Discard, out, size/2))
	s.await(t, `pass \d.* ([78]\d)%`)
	go func() { _, _ = io.Copy(io.Discard, out) }()
	if got := <-status; got != statusMalformed {
		t.Errorf("status %d", got)
	}
	if got := s.final(t); !regexp.MustCompile(`^bpsec: \S+, bundle 2: not a bundle[^%\n]*\n\$$`).MatchString(got) {
		t.Errorf("the screen is left with %q", got)
	}
}

func TestBarCountsAPipeAndLeavesWhenItIsIdle(t *testing.T) {
	t.Parallel()
	s := newScreen(t)
	in, out, status := onPipes(t, s.tty, "reassemble")
	go func() { _, _ = io.Copy(io.Discard, out) }()
	must(in.Write(bytes.Repeat(wireOf(numbered(1, make([]byte, 1<<20))), 3)))
	s.await(t, `(3 MiB read)[^\r]*\r +\r$`)
	_ = in.Close()
	if status, got := <-status, s.final(t); status != statusDone || got != "$" {
		t.Errorf("status %d, and the screen is left with %q", status, got)
	}
}

func TestInterruptLeavesACleanLine(t *testing.T) {
	t.Parallel()
	s := newScreen(t)
	p := &progress{terminal: s.tty, total: 100, tally: tally{position: 50}}
	p.draw()
	s.await(t, `(50%)`)
	must(s.tty.WriteString("^C"))
	p.erase()
	p.draw()
	if got := s.final(t); got != "$" {
		t.Errorf("the screen is left with %q", got)
	}
}

func TestNoBarOffATerminal(t *testing.T) {
	t.Parallel()
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))
	defer func() { _ = log.Close() }()
	in, out, status := onPipes(t, log, "reassemble")
	go func() { _, _ = io.Copy(io.Discard, out) }()
	must(in.Write(wireOf(numbered(1, make([]byte, 2<<20)))))
	time.Sleep(progressDelay + 2*progressInterval)
	_ = in.Close()
	if status, got := <-status, must(os.ReadFile(log.Name())); status != statusDone || len(got) > 0 {
		t.Errorf("status %d, standard error %q", status, got)
	}
}
