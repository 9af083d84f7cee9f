package cli

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/bundleseal/bpsec/internal/bundleio"
)

const (
	progressDelay    = 500 * time.Millisecond
	progressInterval = 100 * time.Millisecond
	// readAhead is how far reading may go back without that being a new pass.
	readAhead = 8 << 20
)

// A progress draws a bar on the terminal while a job takes long. A nil one does nothing.
type progress struct {
	terminal *os.File
	starts   []int64 // of each input, in all of them
	total    int64   // -1 if some input has no size
	quit     chan struct{}
	gone     chan struct{}

	counts sync.Mutex
	tally

	screen  sync.Mutex
	bar     *progressbar.ProgressBar
	drawn   tally
	visible bool
	erased  bool // for good
	midLine bool // other text has the cursor
}

// A tally is how far the work has come.
type tally struct {
	position      int64 // in all inputs
	repeats       int   // how often reading went back, over a large payload
	read, written int64
}

// startProgress returns nil unless standard error is a terminal that nobody types the input on.
func (a *app) startProgress(inputs []string) *progress {
	terminal, ok := a.stderr.(*os.File)
	if !ok || !isTerminal(terminal) {
		return nil
	}
	p := &progress{terminal: terminal, quit: make(chan struct{}), gone: make(chan struct{})}
	sized := true
	for _, name := range inputs {
		if name == "-" && isTerminal(a.stdin) {
			return nil
		}
		size, regular := a.inputSize(name)
		p.starts, p.total, sized = append(p.starts, p.total), p.total+size, sized && regular
	}
	if !sized || p.total == 0 {
		p.total = -1
	}
	latestProgress.Store(p)
	go p.run()
	return p
}

// ofInput returns what follows the reading of the input with the given index.
func (p *progress) ofInput(index int) bundleio.Progress {
	if p == nil {
		return nil
	}
	return func(offset int64, n int) {
		p.counts.Lock()
		defer p.counts.Unlock()
		switch at := p.starts[index] + offset; {
		case at > p.position:
			p.position = at
		case p.total > 0 && p.position-at > max(p.total/10, readAhead):
			p.position = at
			p.repeats++
		}
		p.read += int64(n)
	}
}

func (p *progress) run() {
	defer close(p.gone)
	timer := time.NewTimer(progressDelay)
	for {
		select {
		case <-timer.C:
			p.draw()
			timer.Reset(progressInterval)
		case <-p.quit:
			return
		}
	}
}

func (p *progress) draw() {
	p.counts.Lock()
	now := p.tally
	p.counts.Unlock()

	p.screen.Lock()
	defer p.screen.Unlock()
	// Waiting for a pipe is not work, and the command before it may want the line.
	if p.erased || p.midLine || p.total < 0 && (now == p.drawn || now.read < 1<<20) {
		p.clear()
		return
	}
	if p.bar == nil || now.repeats != p.drawn.repeats {
		p.clear()
		p.bar = p.newBar(now.String())
	}
	if p.total > 0 {
		_ = p.bar.Set64(min(now.position, p.total-1)) // a full bar would draw no more
	}
	p.bar.Describe(now.String())
	p.drawn, p.visible = now, true
}

func (t tally) String() string {
	text := fmt.Sprintf("%d MiB read", t.read>>20)
	if t.repeats > 0 {
		text = fmt.Sprintf("pass %d", t.repeats+1)
	}
	if t.written >= 1<<20 {
		text += fmt.Sprintf(", %d MiB written", t.written>>20)
	}
	return text
}

func (p *progress) newBar(description string) *progressbar.ProgressBar {
	const textColumns = 50
	columns, _, _ := term.GetSize(int(p.terminal.Fd()))
	return progressbar.NewOptions64(p.total,
		progressbar.OptionSetWriter(p.terminal),
		progressbar.OptionSetWidth(min(max(columns-textColumns, 10), 40)),
		progressbar.OptionSetDescription(description),
		progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetElapsedTime(false),
		progressbar.OptionSetSpinnerChangeInterval(0), // or it would draw on its own, across messages
	)
}

// clear needs the screen's lock.
func (p *progress) clear() {
	if p.visible {
		_ = p.bar.Clear()
		p.visible = false
	}
}

func (p *progress) stop() {
	if p == nil {
		return
	}
	close(p.quit)
	<-p.gone
	p.screen.Lock()
	defer p.screen.Unlock()
	p.clear()
}

var latestProgress atomic.Pointer[progress]

// EraseProgress is for a program that a signal is about to end. It blanks the
// line of a progress bar, with the ^C behind it, and lets nothing more be drawn.
func EraseProgress() { latestProgress.Load().erase() }

func (p *progress) erase() {
	if p == nil {
		return
	}
	erased := make(chan struct{})
	go func() {
		defer close(erased)
		p.screen.Lock()
		defer p.screen.Unlock()
		if p.visible {
			columns, _, _ := term.GetSize(int(p.terminal.Fd()))
			fmt.Fprintf(p.terminal, "\r%s\r", strings.Repeat(" ", cmp.Or(columns, 80)-1))
		}
		p.visible, p.erased = false, true
	}()
	select {
	case <-erased:
	case <-time.After(progressDelay): // a stopped terminal must not keep the program alive
	}
}

// beside returns w for use while the bar may be showing. On a terminal it
// clears the bar first, and elsewhere it counts as output.
func (p *progress) beside(w io.Writer) io.Writer {
	switch {
	case p == nil:
		return w
	case isTerminal(w):
		return clearingWriter{p, w}
	}
	return countingWriter{p, w}
}

type clearingWriter struct {
	*progress
	w io.Writer
}

func (c clearingWriter) Write(text []byte) (int, error) {
	c.screen.Lock()
	defer c.screen.Unlock()
	if len(text) > 0 {
		c.clear()
		c.midLine = text[len(text)-1] != '\n'
	}
	return c.w.Write(text)
}

type countingWriter struct {
	*progress
	w io.Writer
}

func (c countingWriter) Write(p []byte) (int, error) {
	n, err := c.w.Write(p)
	c.counts.Lock()
	defer c.counts.Unlock()
	c.written += int64(n)
	return n, err
}
