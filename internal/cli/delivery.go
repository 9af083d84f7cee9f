package cli

import (
	"bufio"
	"cmp"
	"io"
)

// A delivery is the writing end of a job.
type delivery struct {
	*job
	progress *progress
	out      *output
	text     *bufio.Writer // standard output, unless out has that
	messages *bufio.Writer // standard error
	refusal  error         // the first
}

func (j *job) newDelivery(inputs []string) (*delivery, error) {
	d := &delivery{job: j}
	if j.to != nil {
		var err error
		if d.out, err = j.openOutput(*j.to, j.holds, append(j.trust.files(), j.keyFiles...)); err != nil {
			return nil, err
		}
	}
	d.progress = j.startProgress(inputs)
	d.text = bufio.NewWriterSize(d.progress.beside(j.stdout), 32<<10)
	d.messages = bufio.NewWriterSize(d.progress.beside(j.stderr), 32<<10)
	if d.out != nil {
		d.out.buf.Reset(d.progress.beside(d.out.dest))
		if j.to.isStdout() {
			d.text = d.messages
		}
	}
	return d, nil
}

// write passes on the products of r. A failure becomes r's.
func (d *delivery) write(r *result) {
	switch {
	case d.out == nil || r.err != nil:
	case r.staged:
		// If this fails, the staged report would tell of a success.
		r.err = d.out.writeAppended(r.wire)
		r.staged = r.err == nil
	default:
		for _, product := range r.products() {
			if r.err = d.out.writeProduct(product); r.err != nil {
				return
			}
		}
	}
}

// tell writes the report on r, for a program or a person. Workers call it too.
func (d *delivery) tell(w io.Writer, r *result) error {
	if d.json {
		return writeJSON(w, newRecord(r))
	}
	if d.show != nil && r.bundle != nil {
		d.show(w, r)
	}
	return nil
}

func (d *delivery) report(r *result) error {
	if r.staged && len(r.text) == 0 {
		return nil
	}
	d.turnTo(d.text)
	if !r.staged {
		return d.tell(d.text, r)
	}
	_, err := d.text.Write(r.text)
	return err
}

// turnTo keeps both streams in order on one screen. A failure shows again at the next write.
func (d *delivery) turnTo(next *bufio.Writer) {
	if next != d.text {
		_ = d.text.Flush()
	}
	if next != d.messages {
		_ = d.messages.Flush()
	}
}

// deliver returns an error only if the job cannot go on.
func (d *delivery) deliver(r *result) error {
	d.write(r)
	if d.answer != nil {
		if err := d.answer(r); err != nil {
			return err
		}
	}
	if err := d.report(r); err != nil {
		return err
	}

	// With the report on standard error, any other line there would spoil it.
	quiet := d.json && d.text == d.messages
	if !quiet && r.view.Diagnosis == nil && (r.err != nil || len(r.report.Findings) > 0) {
		d.turnTo(d.messages)
		explain(d.messages, r)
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

// flush passes on the reports and messages that are ready, and perhaps the products.
func (d *delivery) flush(products bool) (err error) {
	if products && d.out != nil {
		err = d.out.buf.Flush()
	}
	err = cmp.Or(err, d.text.Flush())
	_ = d.messages.Flush()
	return err
}

func (d *delivery) close() {
	d.progress.stop()
	_ = d.flush(true) // The job has failed already, or has flushed.
	if d.out != nil {
		d.out.discard()
	}
}
