package cli

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/bundleseal/bpsec/internal/textfile"
)

// A table is rows of cells, which may hold text from a bundle or key file.
type table [][]string

// write escapes the cells and lines them up, leaving out columns that are empty.
func (t table) write(w io.Writer, indent string) {
	var widths []int
	for _, row := range t {
		for i := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			row[i] = textfile.Escape(row[i])
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
		}
	}
	for _, row := range t {
		var line strings.Builder
		for i, cell := range row {
			if widths[i] > 0 {
				line.WriteString(cell)
				line.WriteString(strings.Repeat(" ", widths[i]+2-utf8.RuneCountInString(cell)))
			}
		}
		fmt.Fprintln(w, strings.TrimRight(indent+line.String(), " "))
	}
}

// titleUsed gives a column its title only if some row has a value there.
func (t table) titleUsed(title string, column int) {
	for _, row := range t[1:] {
		if row[column] != "" {
			t[0][column] = title
		}
	}
}
