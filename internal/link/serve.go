package link

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	// A handler has this long to end in good order before its connection is closed under it.
	endGrace    = 5 * time.Second
	acceptPause = 100 * time.Millisecond
)

// ListenTCP listens on c.Address. Serve calls handle for each connection, on a
// goroutine of its own and with an opened that is never nil, and closes the
// connection afterwards. Handle returns once its callbacks have all been called.
//
// At most c.MaxConnections are handled at once. One address may have them all
// while no other asks; then it loses its newest, whose context ends.
func ListenTCP(c Config, handle func(ctx context.Context, conn net.Conn, r Receiver, opened func(Session))) (Listener, error) {
	c = c.WithDefaults()
	socket, err := net.Listen("tcp", c.Address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen: %w", err)
	}
	return &tcpListener{c: c, socket: socket, handle: handle}, nil
}

type tcpListener struct {
	c      Config
	socket net.Listener
	handle func(context.Context, net.Conn, Receiver, func(Session))
	warned Sparing
}

func (l *tcpListener) Address() string { return l.socket.Addr().String() }

func (l *tcpListener) Close() error {
	if err := l.socket.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

func (l *tcpListener) Serve(ctx context.Context, r Receiver, opened func(Session)) error {
	if opened == nil {
		opened = func(Session) {}
	}
	var handlers sync.WaitGroup
	defer handlers.Wait()
	serving, stop := context.WithCancel(ctx)
	defer stop()
	defer func() { _ = l.Close() }()
	context.AfterFunc(serving, func() { _ = l.Close() })

	all := &seats{free: l.c.MaxConnections, taken: map[netip.Prefix][]*seat{}}
	for ctx.Err() == nil {
		conn, err := l.socket.Accept()
		switch {
		case err == nil:
		case ctx.Err() != nil:
			continue
		case errors.Is(err, net.ErrClosed):
			return err
		default: // Such as too many open files, which passes.
			l.warned.Warn(l.c.Log, "cannot accept a connection", "error", err)
			Pause(ctx, acceptPause)
			continue
		}
		connCtx, end := context.WithCancel(serving)
		s := &seat{origin: originOf(conn.RemoteAddr()), end: end, left: make(chan struct{})}
		displaced, ok := all.take(s)
		if !ok {
			l.warned.Warn(l.c.Log, "too many connections; turned one away", "from", conn.RemoteAddr().String(), "limit", l.c.MaxConnections)
			end()
			Reset(conn)
			continue
		}
		handlers.Go(func() {
			defer all.leave(s)
			defer func() { _ = conn.Close() }()
			context.AfterFunc(connCtx, func() {
				select {
				case <-s.left:
				case <-time.After(endGrace):
					_ = conn.Close()
				}
			})
			if displaced != nil {
				displaced.end()
				<-displaced.left
			}
			l.handle(connCtx, conn, r, opened)
		})
	}
	return nil
}

// Reset closes conn so that the peer sees a failure, not an orderly end.
func Reset(conn net.Conn) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

// A seat is one connection's share of the limit.
type seat struct {
	origin netip.Prefix
	end    context.CancelFunc
	left   chan struct{}
}

type seats struct {
	mu    sync.Mutex
	free  int
	taken map[netip.Prefix][]*seat // oldest first
}

// take finds s a seat: a free one, or one of an origin that has at least two more.
func (all *seats) take(s *seat) (displaced *seat, ok bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.free == 0 {
		var most []*seat
		for _, held := range all.taken {
			if len(held) > len(most) {
				most = held
			}
		}
		if len(most) < len(all.taken[s.origin])+2 {
			return nil, false
		}
		displaced = most[len(most)-1]
		all.remove(displaced)
	}
	all.free--
	all.taken[s.origin] = append(all.taken[s.origin], s)
	return displaced, true
}

func (all *seats) leave(s *seat) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.remove(s)
	close(s.left)
	s.end()
}

func (all *seats) remove(s *seat) {
	held := all.taken[s.origin]
	i := slices.Index(held, s)
	if i < 0 {
		return
	}
	all.free++
	if all.taken[s.origin] = slices.Delete(held, i, i+1); len(held) == 1 {
		delete(all.taken, s.origin)
	}
}

// originOf counts an IPv6 /64 as one address, as one host commonly has it all.
func originOf(addr net.Addr) netip.Prefix {
	tcp, _ := addr.(*net.TCPAddr)
	ip := tcp.AddrPort().Addr().Unmap()
	origin, _ := ip.Prefix(min(ip.BitLen(), 64))
	return origin
}
