package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/bundleseal/bpsec/bundle"
)

// primaryView is the primary block, as inspect tells of it.
type primaryView struct {
	Format      string    `json:"format"`
	Size        int64     `json:"bundle_size"`
	Source      string    `json:"source"`
	Destination string    `json:"destination"`
	ReportTo    string    `json:"report_to"`
	Created     time.Time `json:"created,omitzero"`
	Sequence    uint64    `json:"sequence"`
	Lifetime    float64   `json:"lifetime_seconds"`
	Flags       []string  `json:"flags"`
	CRC         string    `json:"crc,omitempty"`
	Offset      *uint64   `json:"fragment_offset,omitempty"`
	Total       uint64    `json:"total_length,omitempty"`
}

// blockView is any other block.
type blockView struct {
	Number    uint64   `json:"number"`
	Type      uint64   `json:"type"`
	Name      string   `json:"name"`
	Size      int64    `json:"size"`
	Flags     []string `json:"flags"`
	CRC       string   `json:"crc,omitempty"`
	Encrypted bool     `json:"encrypted"`
	Content   string   `json:"content,omitempty"`
}

var bundleFlagNames = map[bundle.Flags]string{
	bundle.IsFragment:       "fragment",
	bundle.IsAdministrative: "administrative",
	bundle.NoFragment:       "no-fragment",
	bundle.Singleton:        "singleton",
	bundle.AcknowledgeByApp: "acknowledge",
	bundle.ReportTime:       "report-time",
	bundle.ReportReception:  "report-reception",
	bundle.ReportForwarding: "report-forwarding",
	bundle.ReportDelivery:   "report-delivery",
	bundle.ReportDeletion:   "report-deletion",
}

var blockFlagNames = map[bundle.BlockFlags]string{
	bundle.Replicate:       "replicate",
	bundle.ReportIfUnknown: "report-if-unknown",
	bundle.DeleteIfUnknown: "delete-if-unknown",
	bundle.RemoveIfUnknown: "remove-if-unknown",
	bundle.Forwarded:       "forwarded-unprocessed",
}

func flagNames[F ~uint64](flags F, names map[F]string) []string {
	list := []string{}
	for ; flags != 0; flags &= flags - 1 {
		bit := flags & -flags
		list = append(list, cmp.Or(names[bit], fmt.Sprintf("%#x", uint64(bit))))
	}
	return list
}

func crcName(format bundle.Format, crc bundle.CRC) string {
	if crc == bundle.NoCRC {
		return ""
	}
	return format.CRCName(crc)
}

func describePrimary(b *bundle.Bundle) *primaryView {
	p, format := b.Primary(), b.Format()
	v := &primaryView{
		Format: format.String(), Size: b.Size(),
		Source: p.Source.String(), Destination: p.Destination.String(), ReportTo: p.ReportTo.String(),
		Sequence: p.Sequence, Lifetime: format.Duration(p.Lifetime).Seconds(),
		Flags: flagNames(p.Flags, bundleFlagNames), CRC: crcName(format, p.CRC),
	}
	if p.Created != 0 {
		v.Created = format.Time(p.Created)
	}
	if b.IsFragment() {
		v.Offset, v.Total = &p.FragmentOffset, p.TotalLength
	}
	return v
}

func describeBlocks(b *bundle.Bundle, encrypted func(number uint64) bool) []blockView {
	var views []blockView
	for i := range b.Blocks() {
		k := &b.Blocks()[i]
		v := blockView{
			Number: k.Number(), Type: uint64(k.Type()), Size: k.Data().Len(),
			Name:  cmp.Or(b.Format().BlockName(k.Type()), fmt.Sprint("type ", uint64(k.Type()))),
			Flags: flagNames(k.Flags(), blockFlagNames), CRC: crcName(b.Format(), k.CRC()), Encrypted: encrypted(k.Number()),
		}
		if !v.Encrypted {
			v.Content = blockContent(b, k, v.Name)
		}
		views = append(views, v)
	}
	return views
}

// blockContent says in a few words what a block in clear holds.
func blockContent(b *bundle.Bundle, k *bundle.Block, name string) string {
	switch name {
	case "age":
		if age, ok := b.Age(); ok {
			return formatDuration(age) + " old"
		}
	case "hop-count":
		if hops, limit, ok := b.HopCount(); ok {
			return fmt.Sprintf("%d of %s", hops, count(limit, "hop"))
		}
	case "previous-node":
		if node, ok := b.PreviousNode(); ok {
			return node.String()
		}
	case "payload":
		if b.Primary().Flags&bundle.IsAdministrative != 0 {
			if report, err := b.StatusReport(); err == nil {
				return describeStatus(report)
			}
		}
	}
	return preview(k.Data())
}

func describeStatus(r bundle.StatusReport) string {
	var events []string
	for i, status := range []bundle.Status{r.Received, r.Forwarded, r.Delivered, r.Deleted} {
		if status.Asserted {
			events = append(events, []string{"received", "forwarded", "delivered", "deleted"}[i])
		}
	}
	return fmt.Sprintf("status of %v: %s (%v)", r.Subject, strings.Join(events, ", "), r.Reason)
}

// preview returns the first bytes of data, quoted if they are text and else in hex.
func preview(data bundle.Data) string {
	head, err := data.Slice(0, min(data.Len(), 24)).Bytes()
	if err != nil {
		return "unreadable"
	}
	text := fmt.Sprintf("%q", head)
	if strings.ContainsFunc(string(head), func(c rune) bool { return c > '~' || c < ' ' && c != '\n' && c != '\r' && c != '\t' }) {
		head = head[:min(len(head), 8)]
		text = fmt.Sprintf("h'%x'", head)
	}
	if int64(len(head)) < data.Len() {
		text += "..."
	}
	return text
}

// formatDuration writes d as --lifetime takes it.
func formatDuration(d time.Duration) string {
	const day = 24 * time.Hour
	text := (d % day).String()
	if d >= day {
		text = fmt.Sprintf("%dd%s", d/day, text)
	}
	for _, zero := range []string{"d0s", "m0s", "h0m"} {
		if strings.HasSuffix(text, zero) {
			text = text[:len(text)-2]
		}
	}
	return text
}
