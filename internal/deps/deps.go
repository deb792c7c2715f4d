//go:build deps

// Package deps pins the libraries of the design.
package deps

import (
	_ "github.com/Azure/go-amqp"
	_ "github.com/ProtonMail/go-crypto/brainpool"
	_ "github.com/alecthomas/kong"
	_ "github.com/eclipse/paho.mqtt.golang"
	_ "github.com/getkin/kin-openapi/openapi3filter"
	_ "github.com/getkin/kin-openapi/routers/legacy"
	_ "github.com/gin-gonic/gin"
	_ "github.com/chromedp/chromedp"
	_ "github.com/gopacket/gopacket/pcapgo"
	_ "github.com/gorilla/websocket"
	_ "github.com/mdlayher/netlink"
	_ "github.com/mdlayher/packet"
	_ "github.com/mochi-mqtt/server/v2"
	_ "github.com/nats-io/nats-server/v2/server"
	_ "github.com/nats-io/nats.go/jetstream"
	_ "github.com/paulmach/orb/geojson"
	_ "github.com/paulmach/orb/maptile/tilecover"
	_ "github.com/prometheus/client_golang/prometheus/promhttp"
	_ "github.com/prometheus/client_golang/prometheus/testutil"
	_ "go.bug.st/serial"
	_ "go.etcd.io/bbolt"
	_ "golang.org/x/text/encoding/unicode"
	_ "golang.org/x/time/rate"
	_ "golang.org/x/sync/errgroup"
	_ "gonum.org/v1/plot/plotter"
	_ "google.golang.org/protobuf/encoding/protojson"
	_ "k8s.io/client-go/tools/leaderelection"
	_ "k8s.io/client-go/tools/record"
	_ "pgregory.net/rapid"
)
