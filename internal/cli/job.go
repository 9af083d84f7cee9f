package cli

import (
	"bufio"
	"io"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
)

// A job is a command that works through bundles: it reads units, takes a step
// on each, and delivers the results in order.
type job struct {
	*app
	keyFiles []string
	limits   limitFlags
	json     bool

	to          *outputFlags // nil if the command writes no bundles
	holds       content
	reassembles bool

	// step may change its bundles, and nothing else.
	step func(parts []*bundle.Bundle) result
	// show tells a person of a result, on standard output.
	show func(w io.Writer, r *result)
	// answer, if set, writes what goes back to a bundle's sender.
	answer func(r *result) error
}

// A result is what became of a unit.
type result struct {
	place
	id       bundle.ID
	bundle   *bundle.Bundle // to describe, even if it was refused
	products []io.WriterTo
	report   bpsec.Report
	view     view
	err      error
}

// newJob registers the flags that every job has.
func (a *app) newJob(cmd *cobra.Command) *job {
	j := &job{app: a}
	cmd.Flags().BoolVar(&j.json, "json", false, "report on each bundle in one line of JSON")
	j.limits.register(cmd)
	return j
}

// writes gives the job an output, and its flags.
func (j *job) writes(cmd *cobra.Command, holds content) {
	j.to, j.holds = new(outputFlags), holds
	j.to.register(cmd)
}

// gathers makes the job take the fragments of a bundle together.
func (j *job) gathers(cmd *cobra.Command) {
	j.reassembles = true
	j.limits.registerReassembly(cmd)
}

func (j *job) run(names []string) error {
	if len(names) == 0 {
		names = []string{"-"}
	}
	d, err := j.newDelivery()
	if err != nil {
		return err
	}
	defer d.close()
	in := inputs{app: j.app, decoder: bundle.Decoder{Limits: j.limits.bundle}, idle: d.flush}
	defer in.close()

	units := in.units(names)
	if j.reassembles {
		units = gather(units, j.limits.reassembly)
	}
	for u := range units {
		r := j.process(u)
		err := d.deliver(&r)
		u.release()
		if err != nil {
			return err
		}
	}
	return d.finish(names)
}

func (j *job) process(u unit) result {
	r := result{err: u.err}
	if u.err == nil {
		r = j.step(u.bundles())
	}
	r.place = u.place
	if len(u.items) > 0 {
		r.id = u.items[0].Bundle.ID()
	}
	if len(u.items) > 1 {
		r.id = r.id.Whole()
	}
	return r
}

// A delivery is the writing end of a job.
type delivery struct {
	*job
	out      *output
	text     *bufio.Writer // standard output, unless out has that
	messages *bufio.Writer // standard error
	refusal  error         // the first
}

func (j *job) newDelivery() (*delivery, error) {
	d := &delivery{job: j, text: bufio.NewWriter(j.stdout), messages: bufio.NewWriter(j.stderr)}
	if j.to == nil {
		return d, nil
	}
	if j.to.isStdout() {
		d.text = d.messages
	}
	var err error
	d.out, err = j.openOutput(*j.to, j.holds, j.keyFiles)
	return d, err
}

// deliver returns an error only if the job cannot go on.
func (d *delivery) deliver(r *result) error {
	if r.err == nil {
		for _, product := range r.products {
			if r.err = d.out.write(product); r.err != nil {
				break
			}
		}
	}
	if d.answer != nil {
		if err := d.answer(r); err != nil {
			return err
		}
	}
	if d.json {
		if err := writeJSON(d.text, newRecord(r)); err != nil {
			return err
		}
	} else if d.show != nil && r.bundle != nil {
		d.show(d.text, r)
	}

	// With the report on standard error, any other line there would spoil it.
	quiet := d.json && d.text == d.messages
	if !quiet && (r.err != nil || len(r.report.Findings) > 0) {
		_ = d.text.Flush() // so that both streams keep their order on one screen
		explain(d.messages, r)
		_ = d.messages.Flush()
	}
	if classify(r.err).status == statusIO {
		if quiet {
			return reported{r.err}
		}
		return r.err
	}
	if d.refusal == nil && r.err != nil {
		d.refusal = reported{r.err}
	}
	return nil
}

func (d *delivery) finish(inputs []string) error {
	if err := d.text.Flush(); err != nil {
		return err
	}
	switch {
	case d.out == nil, d.out.written == 0:
	case d.refusal != nil && d.isInput(d.to.path, inputs):
		complain(d.messages, d.to.path+" is left as it was, since writing over it would lose what was refused")
	default:
		if err := d.out.commit(); err != nil {
			return err
		}
	}
	return d.refusal
}

// flush passes on what is ready. A failure shows again at the next write.
func (d *delivery) flush() {
	if d.out != nil && d.out.file == nil {
		_ = d.out.buf.Flush()
	}
	_ = d.text.Flush()
	_ = d.messages.Flush()
}

func (d *delivery) close() {
	d.flush()
	if d.out != nil {
		d.out.discard()
	}
}
