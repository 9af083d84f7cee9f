# The gateway of site B, which has the nodes 20 to 24. It waits for A, and sends
# on the same connection.
version: 1
node: ipn:25.0
keys: tunnel.jwks
policy: ../policy/gateway-b.yaml
store: b-queue
links:
  - {name: from-site, listen: "dir://b-in", local: true}
  - {name: to-site, connect: "dir://b-out", local: true}
  - {name: tunnel, listen: "tcpcl4://127.0.0.1:4556", node: ipn:15.0}
routes:
  - {destination: "ipn:[20-24].*", link: to-site}
  - {destination: "ipn:[10-14].*", link: tunnel}
