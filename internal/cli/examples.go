package cli

// The lines with which examples in the help make what they need, so that each
// runs in an empty folder.
const (
	exampleMACKey    = "  bpsec keygen --keys k.jwks --kid mac --alg HS256 --eid ipn:10.0\n"
	exampleCipherKey = "  bpsec keygen --keys k.jwks --kid enc --alg A256GCM --eid ipn:10.0\n"
	exampleBundle    = "  echo hello | bpsec create --source ipn:10.1 --dest ipn:20.1 -o plain.bundle\n"
	exampleLarge     = "  seq 1000 | bpsec create --source ipn:10.1 --dest ipn:20.1 -o large.bundle\n"
	examplePolicy    = "  echo 'rules: [{at: origin, role: source, service: integrity}]' > policy.yaml\n"
)
