package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/bundleseal/bpsec/internal/gateway"
)

func (a *app) queueCommand() *cobra.Command {
	var (
		file   string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "queue --config FILE",
		Short: "List the bundles that a gateway holds",
		Long: `List the bundles in a gateway's store, link by link in the order of sending. A
running gateway is asked at its admin address. No payload is shown.`,
		Example: exampleGateway + exampleBundle + `  mkdir in; mv plain.bundle in
  bpsec gateway --config gateway.yaml &
  while [ -e in/plain.bundle ] && kill -0 $!; do sleep 0.1; done; kill $!; wait $!
  bpsec queue --config gateway.yaml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, err := gateway.LoadConfig(file)
			if err != nil {
				return a.complainByLine(err)
			}
			out := bufio.NewWriter(a.stdout)
			if asJSON {
				err = gateway.List(cmd.Context(), config, func(q gateway.Queued) error { return writeJSON(out, q) })
				return errors.Join(err, out.Flush())
			}
			listing := &queueListing{out: out}
			err = gateway.List(cmd.Context(), config, listing.add)
			if listing.endPage(); err == nil {
				fmt.Fprintf(out, "%s, %s\n", count(listing.bundles, "bundle"), count(listing.bytes, "byte"))
			}
			return cmp.Or(err, out.Flush())
		},
	}
	registerConfig(cmd, &file)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object for each bundle")
	return cmd
}

// A queueListing lines up a page at a time, as a queue may hold millions.
type queueListing struct {
	out            io.Writer
	page           table
	bundles, bytes int64
}

func (l *queueListing) add(q gateway.Queued) error {
	const pageRows = 1000
	if l.page == nil {
		l.page = table{{"QUEUE", "FROM", "DESTINATION", "BYTES", "EXPIRES", "BUNDLE"}}
	}
	l.page = append(l.page, []string{
		q.Queue, cmp.Or(q.From, "-"), cmp.Or(q.Destination, "-"), strconv.FormatInt(q.Size, 10),
		q.Expires.Format(time.RFC3339), cmp.Or(q.Bundle, "unreadable: "+q.Error),
	})
	l.bundles, l.bytes = l.bundles+1, l.bytes+q.Size
	if len(l.page) > pageRows {
		l.endPage()
	}
	return nil
}

func (l *queueListing) endPage() {
	l.page.write(l.out, "")
	l.page = nil
}
