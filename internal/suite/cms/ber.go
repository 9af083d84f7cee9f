package cms

import (
	"math/bits"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

const (
	// The bounds leave room for a chain of certificates and a countersignature.
	maxMessageSize = 256 << 10
	maxDepth       = 32

	constructed = 0x20
	octetString = 0x04
)

// toDER rewrites one BER element with the shortest definite lengths and with
// each OCTET STRING in one piece. It does not sort sets.
func toDER(ber []byte) (cryptobyte.String, bool) {
	if len(ber) > maxMessageSize {
		return nil, false
	}
	in := cryptobyte.String(ber)
	der, ok := appendElement(make([]byte, 0, len(ber)+16), &in, 0, false)
	return der, ok && in.Empty()
}

// appendElement moves one element from in to der. Of a piece of an OCTET
// STRING, it moves only the content.
func appendElement(der []byte, in *cryptobyte.String, depth int, piece bool) ([]byte, bool) {
	var id, first uint8
	// Tag 0 only ends contents, and CMS has no tag number above 30.
	if depth > maxDepth || !in.ReadUint8(&id) || !in.ReadUint8(&first) || id&^constructed == 0 || id&0x1f == 0x1f {
		return nil, false
	}
	octets, indefinite := id&^constructed == octetString, first == 0x80
	if piece && !octets || indefinite && id&constructed == 0 {
		return nil, false
	}
	content := *in
	if !indefinite && !readDefinite(in, first, &content) {
		return nil, false
	}
	start := len(der)
	if id&constructed == 0 {
		der = append(der, content...)
	} else {
		for indefinite && !endOfContents(&content) || !indefinite && !content.Empty() {
			var ok bool
			if der, ok = appendElement(der, &content, depth+1, octets); !ok {
				return nil, false
			}
		}
	}
	if indefinite {
		*in = content
	}
	if piece {
		return der, true
	}
	if octets {
		id = octetString
	}
	var head [6]byte
	return slices.Insert(der, start, appendHead(head[:0], id, len(der)-start)...), true
}

// readDefinite reads the rest of a length that starts with first, and then that
// much content.
func readDefinite(in *cryptobyte.String, first uint8, content *cryptobyte.String) bool {
	length := int(first)
	if first > 0x80 {
		var digits []byte
		if first == 0xff || !in.ReadBytes(&digits, int(first&0x7f)) {
			return false
		}
		length = 0
		for _, digit := range digits {
			if length = length<<8 | int(digit); length > maxMessageSize {
				return false
			}
		}
	}
	return in.ReadBytes((*[]byte)(content), length)
}

func endOfContents(s *cryptobyte.String) bool {
	return len(*s) >= 2 && (*s)[0] == 0 && (*s)[1] == 0 && s.Skip(2)
}

func appendHead(der []byte, id uint8, length int) []byte {
	if length < 0x80 {
		return append(der, id, byte(length))
	}
	digits := (bits.Len(uint(length)) + 7) / 8
	der = append(der, id, 0x80|byte(digits))
	for i := digits - 1; i >= 0; i-- {
		der = append(der, byte(length>>(8*i)))
	}
	return der
}
