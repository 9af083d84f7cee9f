package bpsec_test

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/bundleseal/bpsec"
	"github.com/bundleseal/bpsec/bundle"
	"github.com/bundleseal/bpsec/eid"
	"github.com/bundleseal/bpsec/internal/protocol"
	"github.com/bundleseal/bpsec/internal/suite/aesgcm"
	"github.com/bundleseal/bpsec/internal/suite/hmacsha2"
	"github.com/bundleseal/bpsec/keys"
	"github.com/bundleseal/bpsec/suite"
)

// The figures of RFC 9173, appendix A.
const (
	vectorText = "Ready to generate a 32-byte payload"
	vectorIV   = "Twelve121212"
	vectorAES  = "qwertyuiopasdfgh"
	vectorKEK  = "abcdefghijklmnop"
	vectorHMAC = "1a2b1a2b1a2b1a2b1a2b1a2b1a2b1a2b"

	vectorPrimary = "88070000820282010282028202018202820201820018281a000f4240"
	vectorAge     = "85070200004319012c"
	vectorHead    = "85010100005823" // of the payload block
	vectorPayload = vectorHead + "526561647920746f2067656e657261746520612033322d62797465207061796c6f6164"
	vectorSealed  = vectorHead + "3a09c1e63fe23a7f66a59c7303837241e070b02619fc59c5214a22f08cd70795e73e9a"

	vectorBIB1 = "850b0200005856810101018202820201828201078203008181820158403bdc69b3a34a2b5d3a8554368bd1e808" +
		"f606219d2a10a846eae3886ae4ecc83c4ee550fdfb1cc636b904e2f1a73e303dcd4b6ccece003e95e8164dcc89a156e1"
	vectorBCB2 = "850c02010058508101020182028202018482014c5477656c76653132313231328202018203581869" +
		"c411276fecddc4780df42c8a2af89296fabf34d7fae7008204008181820150efa4b5ac0108e3816c5606479801bc04"
	vectorBIB3 = "850b030000585c8200020101820282030082820105820300828182015820cac6ce8e4c5dae57988b757e49a6dd14" +
		"31dc04763541b2845098265bc817241b81820158203ed614c0d97f49b3633627779aa18a338d212bf3c92b97759d9739cd50725596"
	vectorBCB3 = "850c04010058348101020182028202018382014c5477656c7665313231323132820201820400818182" +
		"0150efa4b5ac0108e3816c5606479801bc04"

	vectorMAC4     = "f75fe4c37f76f046165855bd5ff72fbfd4e3a64b4695c40e2b787da005ae819f0a2e30a2e8b325527de8aefb52e73d71"
	vectorBIB4Data = "81010101820282020182820106820307818182015830" + vectorMAC4
	vectorHidden4  = "438ed6208eb1c1ffb94d952175167df0902902064a2983910c4fb2340790bf420a7d1921d5bf7c4721e02ab87a93ab1e" +
		"0b75cf62e4948727c8b5dae46ed2af05439b88029191"
	vectorSealed4     = "90eab6457593379298a8724e16e61f837488e127212b59ac91f8a86287b7d07630a122"
	vectorBIBTag4     = "220ffc45c8a901999ecc60991dd78b29"
	vectorPayloadTag4 = "d2c51cb2481792dae8b21d848cede99b"
	vectorBlocks4     = "850b0300005846" + vectorHidden4 +
		"850c0201005849820301020182028202018382014c5477656c76653132313231328202038204078281820150" +
		vectorBIBTag4 + "81820150" + vectorPayloadTag4 + vectorHead + vectorSealed4
)

func vectorHex(s string) []byte { return faultMust(hex.DecodeString(s)) }

func vectorBundle(blocks string) *bundle.Bundle {
	return faultMust(bundle.Parse(vectorHex("9f" + vectorPrimary + blocks + "ff")))
}

func vectorKey(algorithm, secret string) *keys.Key {
	return &keys.Key{ID: algorithm, Algorithm: algorithm, Secret: []byte(secret)}
}

// vectorPadded returns the RFC's HMAC key, which is too short to sign with,
// padded with zeros as HMAC itself would.
func vectorPadded(algorithm string) *keys.Key {
	return vectorKey(algorithm, string(append(vectorHex(vectorHMAC), make([]byte, 48)...)))
}

func vectorNode(id eid.EID, random string, list ...*keys.Key) *bpsec.Node {
	return faultMust(bpsec.New(bpsec.Config{ID: id, Keys: keys.NewSet(list...), Rand: bytes.NewBufferString(random)}))
}

func vectorEqual(t *testing.T, got []byte, want string) {
	t.Helper()
	if hex.EncodeToString(got) != want {
		t.Errorf("got  %x\nwant %s", got, want)
	}
}

// vectorProtect runs a suite on one target, under a security block header that a Node would not choose.
func vectorProtect(s suite.Suite, blk suite.Block, key *keys.Key, number uint64) (data, result []byte) {
	blk.Bundle, blk.Scope = vectorBundle("850b0300005846"+vectorBIB4Data+vectorPayload), suite.FullScope
	blk.Host = &protocol.Job{Rand: bytes.NewBufferString(vectorIV)}
	blk.Targets = []suite.Target{{Number: number, Data: blk.Bundle.Block(number).Data()}}
	if err := s.Protect(&blk, key); err != nil {
		panic(err)
	}
	result, _ = blk.Targets[0].Results[0].Bytes()
	return faultMust(blk.Targets[0].Data.Bytes()), result
}

func TestRFC9173Examples(t *testing.T) {
	source, bare := eid.IPN(2, 1), &bpsec.AddOptions{Scope: new(suite.Scope)}
	short := string(vectorHex(vectorHMAC))
	accept := func(t *testing.T, secured, plain string, list ...*keys.Key) {
		t.Helper()
		b := vectorBundle(secured)
		faultMust(faultNode(list...).Accept(b, nil))
		vectorEqual(t, faultWire(b), "9f"+vectorPrimary+plain+"ff")
	}
	t.Run("A.1", func(t *testing.T) {
		b := vectorBundle(vectorPayload)
		faultMust(vectorNode(source, "", vectorPadded("HS512")).Sign(b, bare))
		vectorEqual(t, faultWire(b), "9f"+vectorPrimary+vectorBIB1+vectorPayload+"ff")
		accept(t, vectorBIB1+vectorPayload, vectorPayload, vectorKey("HS512", short))
	})
	t.Run("A.2", func(t *testing.T) {
		b, kek := vectorBundle(vectorPayload), vectorKey("A128KW", vectorKEK)
		faultMust(vectorNode(source, vectorAES+vectorIV, kek).Encrypt(b, &bpsec.AddOptions{Scope: bare.Scope, Algorithm: "A128GCM"}))
		vectorEqual(t, faultWire(b), "9f"+vectorPrimary+vectorBCB2+vectorSealed+"ff")
		accept(t, vectorBCB2+vectorSealed, vectorPayload, kek)
	})
	t.Run("A.3", func(t *testing.T) {
		b, aes := vectorBundle(vectorAge+vectorPayload), vectorKey("A128GCM", vectorAES)
		opts := &bpsec.AddOptions{Scope: bare.Scope, Targets: []bpsec.Target{bpsec.Primary, "age"}}
		faultMust(vectorNode(eid.IPN(3, 0), "", vectorPadded("HS256")).Sign(b, opts))
		faultMust(vectorNode(source, vectorIV, aes).Encrypt(b, bare))
		secured := vectorBIB3 + vectorBCB3 + vectorAge + vectorSealed
		vectorEqual(t, faultWire(b), "9f"+vectorPrimary+secured+"ff")
		accept(t, secured, vectorAge+vectorPayload, aes, vectorKey("HS256", short))
	})
	t.Run("A.4", func(t *testing.T) {
		_, mac := vectorProtect(hmacsha2.New(hmacsha2.Standard), suite.Block{Type: 11, Number: 3}, vectorPadded("HS384"), 1)
		vectorEqual(t, mac, vectorMAC4)
		aes, bcb := vectorKey("A256GCM", vectorAES+vectorAES), suite.Block{Type: 12, Number: 2, Flags: bundle.Replicate}
		for number, want := range map[uint64]string{1: vectorSealed4 + vectorPayloadTag4, 3: vectorHidden4 + vectorBIBTag4} {
			ciphertext, tag := vectorProtect(aesgcm.New(aesgcm.Standard), bcb, aes, number)
			vectorEqual(t, append(ciphertext, tag...), want)
		}
		accept(t, vectorBlocks4, vectorPayload, aes, vectorKey("HS384", short))
	})
}
