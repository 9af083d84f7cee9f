package rfc9172

import (
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/suite"
)

const ion4Name = "ion-4"

// ion4 is ION 4.1.3.
var ion4 = peer{
	stack:            "ION",
	mac:              hmacsha2.ION,
	securesFragments: true,
	signsCRC:         true,
	primaryCRC:       bundle.CRC16, // it encodes the block anew with that, whatever came
	notForPrimary:    suite.PrimaryBlock | suite.TargetHeader,
	maxNumber:        255,
	maxCiphertext:    65000, // its first piece, which ends within an AES block
	weakness:         ionWeakness,
}

func ionWeakness(op *protocol.Operation) string {
	payload := op.TargetType == bundle.TypePayload
	switch {
	case op.Service == suite.Confidentiality && payload:
		return "ION's mbedtls back end does not compare a payload's tag, so ION may deliver an altered payload"
	case op.Service == suite.Integrity && !payload:
		return "ION keeps a bundle whose MAC on a block other than the payload is wrong, unless its policy has an action for that"
	}
	return ""
}
