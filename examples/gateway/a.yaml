# The gateway of site A, which has the nodes 10 to 14. It opens the tunnel.
version: 1
node: ipn:15.0
keys: tunnel.jwks
policy: ../policy/gateway-a.yaml
store: a-queue
links:
  - {name: from-site, listen: "dir://a-in", local: true}
  - {name: to-site, connect: "dir://a-out", local: true}
  - {name: tunnel, connect: "tcpcl4://127.0.0.1:4556", node: ipn:25.0}
routes:
  - {destination: "ipn:[10-14].*", link: to-site}
  - {destination: "ipn:[20-24].*", link: tunnel}
