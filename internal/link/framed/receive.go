package framed

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/bundleseal/bpsec/internal/link"
)

const (
	// What TCP has acknowledged counts as sent, so a listener that is ending
	// reads on: for drainTime at most, and until the peer is quiet for drainQuiet.
	drainTime  = 2 * time.Second
	drainQuiet = 200 * time.Millisecond
	// A bundle over the limit is skipped if it is small enough for acknowledged
	// ones to lie behind it in TCP's buffers. A larger one ends the connection.
	maxSkipped = 16 << 20
	// Within a bundle, so many bytes must come in each Config.Idle.
	minProgress = 1 << 10
	// More keep-alives in a row than this, within a second, are a flood.
	maxKeepAlives = 1000
)

func (f Format) listen(c link.Config) (link.Listener, error) {
	c = c.WithDefaults()
	var cutOff link.Sparing
	return link.ListenTCP(c, func(ctx context.Context, conn net.Conn, r link.Receiver, _ func(link.Session)) {
		drain, stop := context.WithCancel(context.WithoutCancel(ctx))
		defer stop()
		defer context.AfterFunc(ctx, func() {
			if tcp, ok := conn.(*net.TCPConn); ok {
				_ = tcp.CloseWrite() // the only way to ask the peer to stop
			}
			_ = conn.SetReadDeadline(time.Now().Add(drainQuiet))
			link.Pause(drain, drainTime)
			stop()
		})()

		from := conn.RemoteAddr().String()
		intake := link.NewIntake(ctx, r)
		err := f.receive(drain, c, &pacedReader{conn: conn, idle: c.Idle, serving: ctx, drain: drain}, intake)
		if lost := intake.Wait(); lost > 0 {
			err = fmt.Errorf("ended with %d or more bundles not taken in, which the peer may count as sent", lost)
		}
		if err != nil {
			cutOff.Warn(c.Log, "cut off a connection", "from", from, "error", err)
			link.Reset(conn)
		}
	})
}

func (f Format) receive(ctx context.Context, c link.Config, source *pacedReader, intake *link.Intake) error {
	in, from := bufio.NewReaderSize(source, 64<<10), source.conn.RemoteAddr().String()
	keepAlives, since, skipped := 0, time.Now(), false
	for {
		source.renew()
		n, err := f.next(in)
		switch {
		case errors.Is(err, io.EOF), errors.Is(err, os.ErrDeadlineExceeded) && source.serving.Err() != nil:
			return nil //nolint:nilerr // Between bundles, either is an orderly end.
		case err != nil:
			return err
		case n == 0:
			if keepAlives++; time.Since(since) > time.Second {
				keepAlives, since = 0, time.Now()
			} else if keepAlives > maxKeepAlives {
				return errors.New("the peer sends a flood of keep-alives")
			}
			continue
		case n > uint64(c.MaxBundle):
			if n > maxSkipped {
				return f.tooLarge(n, c.MaxBundle)
			}
			if !skipped {
				c.Log.Warn("dropping bundles that are too large", "from", from, "error", f.tooLarge(n, c.MaxBundle))
			}
			skipped = true
			if err := f.copyBody(io.Discard, in, int64(n)); err != nil {
				return err
			}
			continue
		}
		keepAlives = 0
		source.renew()
		body := link.NewBuffer(c)
		if err := f.copyBody(body, in, int64(n)); err != nil {
			body.Release()
			return err
		}
		if !intake.Offer(ctx, link.Transfer{Data: body.Data(), Address: from}, body.Release) {
			return nil // The intake counts the loss.
		}
	}
}

// A pacedReader fails when its peer stalls or only trickles.
type pacedReader struct {
	conn           net.Conn
	idle           time.Duration
	serving, drain context.Context
	due            time.Time
	got            int // since due was set
}

func (r *pacedReader) renew() { r.due, r.got = time.Now().Add(r.idle), 0 }

func (r *pacedReader) Read(p []byte) (int, error) {
	if r.drain.Err() != nil {
		return 0, errors.New("the peer went on sending while the listener was ending")
	}
	// In this order, so that the deadline set as serving ends is never undone.
	_ = r.conn.SetReadDeadline(r.due)
	if r.serving.Err() != nil {
		_ = r.conn.SetReadDeadline(time.Now().Add(drainQuiet))
	}
	n, err := r.conn.Read(p)
	if r.got += n; r.got >= minProgress {
		r.renew()
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("the peer stalled: %w", err)
	}
	return n, err
}
