package cli

import (
	"errors"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/bundleio"
	"github.com/bundleseal/bpsec/internal/quantity"
)

type createFlags struct {
	protocol                 bpsec.Protocol
	primary                  bundle.Primary
	reports                  []string
	lifetime                 time.Duration
	hopLimit                 int
	age, noClock, noFragment bool
	json                     bool
	to                       outputFlags
}

func (a *app) createCommand() *cobra.Command {
	f := createFlags{lifetime: 24 * time.Hour, primary: bundle.Primary{CRC: bundle.CRC32}}
	cmd := &cobra.Command{
		Use:     "create --source EID --dest EID [PAYLOAD]",
		Short:   "Put a file into a new bundle",
		Long:    "Put a file, or standard input, into a new bundle with no security.",
		Example: "  echo hello | bpsec create --source ipn:10.1 --dest ipn:20.1 --lifetime 7d -o hello.bundle",
		Args:    cobra.MaximumNArgs(1),
		RunE:    func(_ *cobra.Command, args []string) error { return a.create(&f, append(args, "-")[0]) },
	}
	flags := cmd.Flags()
	flags.Var(eidValue(&f.primary.Source), "source", "who sends the bundle; dtn:none for nobody")
	flags.Var(eidValue(&f.primary.Destination), "dest", "whom the bundle is for")
	flags.Var(eidValue(&f.primary.ReportTo), "report-to", "where status reports go (default: the source, if any is asked for)")
	flags.StringSliceVar(&f.reports, "report", nil,
		"ask for status reports on `EVENTS`: reception, forwarding, delivery, deletion; add time for their times")
	flags.Var(&parsed[time.Duration]{&f.lifetime, quantity.Duration, "TIME", "24h"}, "lifetime", "how long the bundle lives, such as 90s or 7d")
	flags.Var(&parsed[bundle.CRC]{&f.primary.CRC, parseCRC, "KIND", "32"}, "crc", "the checksum: 16, 32 or none")
	flags.Var(countValue(&f.hopLimit), "hop-limit", "add a hop-count block with this limit")
	flags.BoolVar(&f.age, "age", false, "add an age block")
	flags.BoolVar(&f.noClock, "no-clock", false, "give no creation time, and add an age block")
	flags.BoolVar(&f.noFragment, "no-fragment", false, "forbid fragmentation")
	flags.BoolVar(&f.json, "json", false, "report on the bundle in one line of JSON")
	registerProtocol(cmd, &f.protocol)
	f.to.register(cmd)
	require(cmd, "source", "dest")
	return cmd
}

func (a *app) create(f *createFlags, name string) error {
	// Built before the payload is read, so that a wrong flag is told at once.
	b, err := f.emptyBundle()
	if err != nil {
		return err
	}
	d, err := (&job{app: a, to: &f.to, json: f.json}).newDelivery([]string{name})
	if err != nil {
		return err
	}
	defer d.close()

	source, closer, err := a.openInput(name)
	if err != nil {
		return err
	}
	defer func() { _ = closer.Close() }()
	progress := d.progress.ofInput(0)
	if _, regular := a.inputSize(name); !regular {
		source = progress.Reader(source)
	}
	payload, release, err := bundleio.ReadPayload(source)
	defer release()
	if err != nil {
		return readFailure(name, err)
	}
	b.Payload().SetData(progress.Data(payload))

	r := produced(b, bpsec.Report{}, nil)
	r.place, r.id = place{Input: name, Index: 1}, b.ID()
	if err := d.deliver(&r); err != nil {
		return err
	}
	return d.finish(nil)
}

var reportFlags = map[string]bundle.Flags{
	"reception":  bundle.ReportReception,
	"forwarding": bundle.ReportForwarding,
	"delivery":   bundle.ReportDelivery,
	"deletion":   bundle.ReportDeletion,
	"time":       bundle.ReportTime,
}

func (f *createFlags) emptyBundle() (*bundle.Bundle, error) {
	format, p := f.protocol.Format(), f.primary
	if !f.noClock {
		p.Created = format.Timestamp(time.Now())
	}
	// Separate runs share no counter, so chance keeps bundles of one instant
	// apart. Some stacks keep the number in a signed 32-bit integer.
	p.Sequence = uint64(rand.Int32())
	if p.Lifetime = format.Ticks(f.lifetime); p.Lifetime == 0 {
		return nil, usagef("--lifetime must be at least %v", format.Duration(1))
	}
	for _, event := range f.reports {
		flag, ok := reportFlags[strings.ToLower(strings.TrimSpace(event))]
		if !ok {
			return nil, usagef("--report %q: want reception, forwarding, delivery, deletion or time", event)
		}
		p.Flags |= flag
	}
	if len(f.reports) > 0 && p.Source.IsNull() {
		return nil, usagef("an anonymous bundle cannot ask for reports; leave out --report, or give a --source")
	}
	if len(f.reports) > 0 && p.ReportTo.IsZero() {
		p.ReportTo = p.Source
	}
	if f.noFragment || p.Source.IsNull() {
		p.Flags |= bundle.NoFragment
	}

	if format != bundle.V7 && !strings.Contains(p.Destination.SSP(), "/~") { // RFC 9171, section 4.2.5.1.1
		p.Flags |= bundle.Singleton
	}

	b, err := bundle.New(format, p, bundle.Data{})
	if err == nil && (f.age || p.Created == 0) {
		err = b.SetAge(0)
	}
	if err == nil && f.hopLimit > 0 {
		err = b.SetHopCount(0, uint64(f.hopLimit))
	}
	return b, err
}

func parseCRC(text string) (bundle.CRC, error) {
	switch strings.TrimLeft(strings.ToLower(text), "cr-") {
	case "none", "0":
		return bundle.NoCRC, nil
	case "16":
		return bundle.CRC16, nil
	case "32", "32c":
		return bundle.CRC32, nil
	}
	return 0, errors.New("want 16, 32 or none")
}
