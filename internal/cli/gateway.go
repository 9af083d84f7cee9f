package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/atomicfile"
	"github.com/bundleseal/bpsec/internal/gateway"
	"github.com/bundleseal/bpsec/internal/textfile"
)

const exampleGateway = exampleCipherKey + `  echo 'rules: [{at: origin, role: source, service: confidentiality}]' > policy.yaml
  printf '%s\n' 'node: ipn:10.0' 'keys: k.jwks' 'policy: policy.yaml' 'store: queue' 'links:' \
    '- {name: agent, listen: "dir://in", local: true}' \
    '- {name: courier, connect: "dir://stick/out"}' \
    'routes: [{destination: ipn:20.0, link: courier}]' > gateway.yaml
`

// heapFloor is held, and never touched, while the gateway runs. Its own heap is
// so small that the collector would run every few hundred bundles. Unlike a
// higher GOGC, this costs no more when the heap is large.
const heapFloor = 24 << 20

type daemon struct {
	*app
	file           string
	check, jsonLog bool
	level          slog.Level
}

func (a *app) gatewayCommand() *cobra.Command {
	d := &daemon{app: a}
	cmd := &cobra.Command{
		Use:   "gateway --config FILE",
		Short: "Receive bundles, apply a policy, store and forward them",
		Long: `Run a security gateway in front of a bundle agent, logging to standard error.

SIGHUP reloads keys, trust and policy. SIGTERM or SIGINT stops the intake,
forwards what it can within a few seconds, and exits with status 0; a second one
exits at once. What is queued is kept for the next start either way.`,
		Example: exampleGateway + "  bpsec gateway --config gateway.yaml --check",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if d.check {
				return d.validate()
			}
			return d.run(cmd.Context())
		},
	}
	registerConfig(cmd, &d.file)
	flags := cmd.Flags()
	flags.BoolVar(&d.check, "check", false, "check the configuration, keys and policy, and start nothing")
	flags.Var(&parsed[bool]{&d.jsonLog, isJSONFormat, "FORMAT", "text"}, "log-format", "text or json")
	flags.Var(&parsed[slog.Level]{&d.level, parseLogLevel, "LEVEL", "info"}, "log-level", "debug, info, warn or error")
	return cmd
}

func registerConfig(cmd *cobra.Command, file *string) {
	cmd.Flags().StringVar(file, "config", "", "read the gateway's configuration from `FILE`")
	require(cmd, "config")
}

func isJSONFormat(text string) (bool, error) {
	if text = strings.ToLower(text); text != "text" && text != "json" {
		return false, errors.New("want text or json")
	}
	return text == "json", nil
}

func parseLogLevel(text string) (level slog.Level, err error) {
	if strings.EqualFold(text, "warning") {
		return slog.LevelWarn, nil
	}
	if level.UnmarshalText([]byte(text)) != nil {
		return 0, errors.New("want debug, info, warn or error")
	}
	return level, nil
}

func (d *daemon) load() (*gateway.Config, []string, error) {
	config, err := gateway.LoadConfig(d.file)
	if err != nil {
		return nil, nil, err
	}
	warnings, err := gateway.Check(config)
	return config, warnings, err
}

func (d *daemon) validate() error {
	_, warnings, err := d.load()
	for _, warning := range warnings {
		complain(d.stderr, "warning: "+warning)
	}
	if err != nil {
		return d.complainByLine(err)
	}
	_, err = fmt.Fprintf(d.stdout, "%s: ok, %s\n", textfile.Escape(d.file), count(len(warnings), "warning"))
	return err
}

// complainByLine reports an error that has a line for each fault.
func (a *app) complainByLine(err error) error {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		complain(a.stderr, line)
	}
	return reported{err}
}

func (d *daemon) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: d.level}
	if d.jsonLog {
		return slog.New(slog.NewJSONHandler(d.stderr, options))
	}
	return slog.New(slog.NewTextHandler(d.stderr, options))
}

func (d *daemon) run(ctx context.Context) error {
	defer runtime.KeepAlive(make([]byte, heapFloor))
	log := d.logger()
	ctx, reloads, release := takeSignals(ctx)
	defer release()
	config, warnings, err := d.load()
	for _, warning := range warnings {
		log.Warn("check the configuration", "warning", warning)
	}
	if err != nil {
		return logFailure(log, "cannot start", err)
	}
	g, err := gateway.Open(config, log)
	if err != nil {
		return logFailure(log, "cannot start", err)
	}
	go func() {
		for {
			select {
			case <-reloads:
				_ = g.Reload() // it logs how that went
			case <-ctx.Done():
				return
			}
		}
	}()
	if err := g.Run(ctx); err != nil {
		return logFailure(log, "failed", err)
	}
	return nil
}

// logFailure keeps the last words in the log's format too.
func logFailure(log *slog.Logger, message string, err error) error {
	for line := range strings.SplitSeq(err.Error(), "\n") {
		log.Error(message, "error", line)
	}
	return reported{err}
}

// takeSignals takes over the signals that end any other command. The context
// ends at the first that asks to stop, and the program at the second.
func takeSignals(parent context.Context) (ctx context.Context, reloads <-chan os.Signal, release func()) {
	ctx, cancel := context.WithCancel(parent)
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Reset(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		<-stops
		cancel()
		if s, again := <-stops; again {
			number, _ := s.(syscall.Signal)
			atomicfile.Abandon(func() { os.Exit(128 + int(number)) })
		}
	}()
	return ctx, hangups, func() {
		signal.Stop(hangups)
		signal.Stop(stops)
		close(stops)
	}
}
