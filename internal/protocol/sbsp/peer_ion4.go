package sbsp

import "github.com/bundleseal/bpsec/internal/suite/mac"

// ion4 is ION from 3.6.2 on, which has no BAB.
var ion4 = peer{
	name: "ion-4",
	suites: []cipherSuite{
		bareHMAC(5, "hmac-sha256", mac.SHA256),
		bareHMAC(6, "hmac-sha384", mac.SHA384),
		bareHMAC(0xD1, "hmac-sha384-d1", mac.SHA384), // its number before 4.1.2
		bareP256, bareP384, tagless256, tagless128,
	},
	rc4:          []uint64{6, 8},
	payloadOnly:  true,
	looseBCB:     true,
	sourceByRef:  true,
	resultAlways: true,
}
