package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/internal/textfile"
)

// maxLanes is how many security blocks get arrows. The list below names all.
const maxLanes = 8

// draw shows a bundle to a person: a heading, a row for each block with arrows
// from security blocks to their targets, and a row for each operation.
func draw(w io.Writer, r *result) {
	b, p, operations := r.bundle, r.view.Primary, r.report.Operations
	fmt.Fprintf(w, "%s: %s → %s, %s, %s\n", textfile.Escape(fmt.Sprint(r.place)), p.Source, p.Destination, p.Format, count(p.Size, "byte"))
	created := "with no clock"
	if !p.Created.IsZero() {
		created = p.Created.Format(time.DateTime) + " UTC"
	}
	fmt.Fprintf(w, "created %s, sequence %d, lifetime %s\n", created, p.Sequence, formatDuration(b.Format().Duration(b.Primary().Lifetime)))
	if p.Offset != nil {
		fmt.Fprintf(w, "fragment: %s from offset %d, of %d\n", count(b.Payload().Data().Len(), "byte"), *p.Offset, p.Total)
	}
	if to := b.Primary().ReportTo; !to.IsNull() {
		fmt.Fprintf(w, "reports go to %s\n", to)
	}
	fmt.Fprintln(w)

	numbers := []uint64{b.PrimaryNumber()}
	rows := table{
		{"", "BLOCK", "BYTES", "CONTENT", "", ""},
		{"", fmt.Sprint(b.PrimaryNumber(), " primary"), fmt.Sprint(len(b.AppendPrimary(nil))), "", p.CRC, strings.Join(p.Flags, ", ")},
	}
	for _, k := range r.view.Blocks {
		numbers = append(numbers, k.Number)
		rows = append(rows, []string{
			"", fmt.Sprint(k.Number, " ", k.Name), fmt.Sprint(k.Size), drawContent(k, operations), k.CRC, strings.Join(k.Flags, ", "),
		})
	}
	for i, arrows := range drawArrows(numbers, operations) {
		rows[i+1][0] = arrows
	}
	rows.titleUsed("CRC", 4)
	rows.titleUsed("FLAGS", 5)
	rows.write(w, "  ")
	fmt.Fprintln(w)
	drawOperations(w, r)
	fmt.Fprintln(w)
}

func drawContent(k blockView, operations []bpsec.Operation) string {
	if k.Encrypted {
		return "░░ ciphertext ░░"
	}
	for _, op := range operations {
		if op.Block == k.Number {
			if op.Destination.IsZero() {
				return fmt.Sprint(op.Service, " from ", op.Source)
			}
			return fmt.Sprint(op.Kind, " from ", op.Source, " for ", op.Destination)
		}
	}
	return k.Content
}

// drawArrows returns the margin for each of the blocks with the given numbers.
func drawArrows(numbers []uint64, operations []bpsec.Operation) []string {
	margin := make([]string, len(numbers))
	lanes := 0
	for from, number := range numbers {
		ends := []int{from}
		for _, op := range operations {
			if to := slices.Index(numbers, op.Target); op.Block == number && to >= 0 {
				ends = append(ends, to)
			}
		}
		if len(ends) == 1 || lanes == maxLanes {
			continue
		}
		lanes++
		top, bottom := slices.Min(ends), slices.Max(ends)
		for row := range margin {
			tip := "►"
			if row == from {
				tip = "●"
			}
			cell := "  "
			switch {
			case row == top:
				cell = "┌" + tip
			case row == bottom:
				cell = "└" + tip
			case slices.Contains(ends, row):
				cell = "├" + tip
			case top < row && row < bottom:
				cell = "│ "
			}
			if lanes > 1 {
				cell = " " + cell
			}
			margin[row] += cell
		}
	}
	return margin
}

var verdicts = map[bpsec.Outcome]string{
	bpsec.Verified:     "✓ holds",
	bpsec.Failed:       "✗ FAILS",
	bpsec.NoKey:        "? no key",
	bpsec.UnknownSuite: "? unknown suite",
	bpsec.NotCheckable: "? needs decrypting or reassembly",
	bpsec.Skipped:      "? not checked",
}

func drawOperations(w io.Writer, r *result) {
	if len(r.report.Operations) == 0 {
		fmt.Fprintln(w, "  no security operation to show")
		return
	}
	name := func(number uint64) string { return fmt.Sprint(number, " ", r.bundle.BlockName(number)) }
	rows := table{{"BLOCK", "COVERS", "FROM", "SUITE", "", "CHECK"}}
	for _, op := range r.report.Operations {
		rows = append(rows, []string{name(op.Block), name(op.Target), op.Source.String(), op.Suite, keyIDs(op), cmp.Or(verdicts[op.Outcome], string(op.Outcome))})
	}
	rows.titleUsed("KEY", 4)
	rows.write(w, "  ")
	for _, op := range r.report.Operations {
		if op.Caveat != "" {
			fmt.Fprintf(w, "  ! block %d: %s\n", op.Block, op.Caveat)
		}
		if op.Outcome == bpsec.Failed && op.Err != nil {
			fmt.Fprintln(w, "  ✗", textfile.Escape(op.Err.Error()))
		}
	}
}
