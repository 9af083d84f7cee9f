package sbsp

import "github.com/bundleseal/bpsec/internal/suite/mac"

// ion3 is ION from 3.3 to 3.6.1.
var ion3 = peer{
	name: "ion-3",
	suites: []cipherSuite{
		hmacSuite(typeBAB, 1, "hmac-sha1", mac.SHA1, true),
		bareHMAC(5, "hmac-sha256", mac.SHA256),
		bareHMAC(0xD1, "hmac-sha384", mac.SHA384),
		bareP256, bareP384, tagless256, tagless128,
	},
	rc4:            []uint64{6},
	payloadOnly:    true,
	looseBCB:       true,
	sourceByRef:    true,
	keepsForwarded: true,
}
