package cli

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/fault"
	"github.com/bundleseal/bpsec/internal/link"
	"github.com/bundleseal/bpsec/internal/link/scheme"
	"github.com/bundleseal/bpsec/internal/quantity"
)

const (
	redialAfter = 100 * time.Millisecond
	// farewell is how long a session that has done its work gets to end in good order.
	farewell = 5 * time.Second
)

// linkFlags describe our end of a link, for send and receive.
type linkFlags struct {
	url              string
	cert, key, trust string
	timeout          time.Duration
	limits           limitFlags

	layer  link.Layer
	config link.Config
}

func (f *linkFlags) register(cmd *cobra.Command, timeoutUsage string) {
	flags := cmd.Flags()
	flags.StringVar(&f.url, "link", "", "the link's `URL`: tcpcl4, tcpcl3, stcp, mtcp or udp://HOST:PORT, or dir://FOLDER")
	flags.Var(eidValue(&f.config.Node), "node", "who we are, for TCPCL to announce (default: no node ID)")
	flags.Var(eidValue(&f.config.PeerNode), "peer-node", "keep a TCPCL session with no other node")
	flags.StringVar(&f.cert, "tls-cert", "", "require TLS (tcpcl4), and show the certificate in `FILE`")
	flags.StringVar(&f.key, "tls-key", "", "read the certificate's private key from `FILE`")
	flags.StringVar(&f.trust, "tls-trust", "", "trust the certificates in `FILE`")
	flags.Var(&parsed[time.Duration]{dst: &f.timeout, parse: quantity.Duration, kind: "TIME"}, "timeout", timeoutUsage)
	flags.Var(&parsed[time.Duration]{dst: &f.config.Idle, parse: quantity.Duration, kind: "TIME"}, "idle",
		"give up on a peer that makes no progress for this long (default 2m)")
	f.limits.register(cmd)
	require(cmd, "link")
}

// resolve sets the layer and completes the config. A check that the layer cannot
// make is an error, or the user would rely on it.
func (f *linkFlags) resolve(messages io.Writer) (err error) {
	if f.layer, f.config.Address, err = scheme.Parse(f.url); err != nil {
		return err
	}
	switch {
	case f.cert+f.key+f.trust != "" && !f.layer.TLS:
		return usagef("%s has no TLS; use tcpcl4", f.url)
	case !f.config.PeerNode.IsZero() && !f.layer.TwoWay:
		return usagef("--peer-node: %s does not say who the peer is; use tcpcl4 or tcpcl3", f.url)
	}
	if f.config.TLS, err = scheme.LoadTLS(f.cert, f.key, f.trust); err != nil {
		return err
	}
	if f.config.TLS != nil && f.config.Node.IsZero() {
		return usagef("TLS needs --node: the node ID that %s is for", f.cert)
	}
	f.config.MaxBundle = f.limits.bundle.BundleSize
	f.config.Log = slog.New(warnings{mu: new(sync.Mutex), w: messages})
	f.config = f.config.WithDefaults()
	return nil
}

// bound ends the context once the timeout, if there is one, has passed.
func (f *linkFlags) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if f.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeoutCause(ctx, f.timeout, timedOut(f.timeout))
}

type timedOut time.Duration

func (t timedOut) Error() string { return "timed out after " + time.Duration(t).String() }

// dial waits for a peer that is not there yet only if a timeout bounds that.
func (f *linkFlags) dial(ctx context.Context, r link.Receiver) (link.Session, error) {
	var last error
	for wait := redialAfter; ; wait = min(2*wait, time.Second) {
		session, err := f.layer.Dial(ctx, f.config, r)
		if err == nil || f.timeout == 0 || fault.Kind(err) != nil {
			return session, err
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if !link.Pause(ctx, wait) {
			return nil, last
		}
	}
}

func hangUp(session link.Session) {
	ctx, cancel := context.WithTimeout(context.Background(), farewell)
	defer cancel()
	_ = session.Close(ctx) // Each bundle's fate is told to its own callback.
}

// warnings shows what a link logs as the command's own messages, from any goroutine.
type warnings struct {
	mu    *sync.Mutex
	w     io.Writer
	attrs []slog.Attr
}

func (h warnings) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }
func (h warnings) WithGroup(string) slog.Handler                    { return h }

func (h warnings) WithAttrs(attrs []slog.Attr) slog.Handler {
	h.attrs = slices.Concat(h.attrs, attrs)
	return h
}

func (h warnings) Handle(_ context.Context, r slog.Record) error {
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	var details []string
	var reason string
	for a := range r.Attrs {
		if a.Key == "error" {
			reason = ": " + a.Value.String()
		} else {
			details = append(details, a.Key+" "+a.Value.String())
		}
	}
	if len(details) > 0 {
		r.Message += " (" + strings.Join(details, ", ") + ")"
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	complain(h.w, r.Message+reason)
	return nil
}
