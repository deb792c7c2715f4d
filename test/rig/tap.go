package rig

import (
	"crypto/tls"
	"net"
	"net/url"
	"sync/atomic"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/mochi-mqtt/server/v2/packets"
)

// tap counts the PUBLISH packets that paho reads. paho reports an
// acknowledgement while earlier messages are still on the way to their handler.
type tap struct {
	net.Conn
	publishes *atomic.Int64
	// Where the stream stands: in a packet's length, or so far from its end.
	inLength    bool
	shift, left int
}

func (c *Client) open(broker *url.URL, o paho.ClientOptions) (conn net.Conn, err error) {
	switch broker.Scheme {
	case "ws", "wss":
		conn, err = paho.NewWebsocket(broker.String(), o.TLSConfig, o.ConnectTimeout, o.HTTPHeaders, o.WebsocketOptions)
	case "mqtts", "ssl", "tls":
		conn, err = tls.DialWithDialer(o.Dialer, "tcp", broker.Host, o.TLSConfig)
	default:
		conn, err = o.Dialer.Dial("tcp", broker.Host)
	}
	if err != nil {
		return nil, err
	}
	return &tap{Conn: conn, publishes: &c.read}, nil
}

func (t *tap) Read(b []byte) (int, error) {
	n, err := t.Conn.Read(b)
	for _, c := range b[:n] {
		switch {
		case t.inLength:
			t.left |= int(c&0x7F) << t.shift
			t.shift, t.inLength = t.shift+7, c&0x80 != 0
		case t.left > 0:
			t.left--
		default:
			if t.shift, t.inLength = 0, true; c>>4 == packets.Publish {
				t.publishes.Add(1)
			}
		}
	}
	return n, err
}
