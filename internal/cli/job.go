package cli

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/bundle"
)

// A job is a command that works through bundles: it reads units, takes a step
// on each, and delivers the results in order.
type job struct {
	*app
	keyFiles []string
	trust    trustFlags
	limits   limitFlags
	json     bool

	to          *outputFlags // nil if the command writes no bundles
	holds       content
	reassembles bool
	inOrder     bool // a step depends on those before it

	// step may change its bundles, and nothing else. Like show, it runs on
	// several goroutines at once.
	step func(parts []*bundle.Bundle) result
	// show tells a person of a result, on standard output.
	show func(w io.Writer, r *result)
	// answer, if set, writes what goes back to a bundle's sender.
	answer func(r *result) error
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
	d, err := j.newDelivery(names)
	if err != nil {
		return err
	}
	defer d.close()
	in := inputs{app: j.app, decoder: bundle.Decoder{Limits: j.limits.bundle}, progress: d.progress}
	defer in.close()

	err = runPipeline(d, func(to sink) {
		if j.reassembles {
			to = newGatherer(to, j.limits.reassembly)
		}
		in.read(names, to)
	})
	if err != nil {
		return err
	}
	return d.finish(names)
}
