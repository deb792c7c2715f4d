package bus

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/tilecast/tilecast/internal/wire/topic"
)

// connect dials and logs in, with MQTT 3.1.1 and a clean session.
func (c *Client) connect(ctx context.Context) (*session, error) {
	conn, err := c.dial(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stop()
	in := bufio.NewReaderSize(conn, 32<<10)
	if err := c.login(conn, in); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return startSession(conn, in, c.config.Topics), nil
}

func (c *Client) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: timeout}
	switch c.url.Scheme {
	case "mqtt", "tcp":
		return dialer.DialContext(ctx, "tcp", c.url.Host)
	case "ws", "wss":
		address := *c.url
		address.User = nil
		return paho.NewWebsocket(address.String(), c.secure(), timeout, nil, nil)
	}
	return (&tls.Dialer{NetDialer: dialer, Config: c.secure()}).DialContext(ctx, "tcp", c.url.Host)
}

func (c *Client) login(conn net.Conn, in *bufio.Reader) error {
	p := packets.NewControlPacket(packets.Connect).(*packets.ConnectPacket)
	p.ProtocolName, p.ProtocolVersion, p.CleanSession, p.Keepalive = "MQTT", 4, true, uint16(keepAlive.Seconds())
	p.ClientIdentifier = topic.ServiceClientPrefix + c.config.Name + "-" + rand.Text()[:8]
	password := c.config.Password
	if password != "" {
		p.Username = topic.ServiceUser
	}
	if user := c.url.User; user != nil { // for another broker, with names of its own
		p.Username = user.Username()
		if given, ok := user.Password(); ok {
			password = given
		}
	}
	p.UsernameFlag, p.PasswordFlag, p.Password = p.Username != "", p.Username != "" && password != "", []byte(password)

	_ = conn.SetDeadline(time.Now().Add(timeout))
	if err := p.Write(conn); err != nil {
		return err
	}
	answer, err := packets.ReadPacketWithLimit(in, 2)
	if err != nil {
		return fmt.Errorf("no answer in MQTT: %w", err)
	}
	ack, ok := answer.(*packets.ConnackPacket)
	switch {
	case !ok:
		return fmt.Errorf("no answer in MQTT: %s", answer)
	case ack.ReturnCode == packets.Accepted:
		return conn.SetDeadline(time.Time{})
	case ack.ReturnCode == packets.ErrRefusedBadUsernameOrPassword || ack.ReturnCode == packets.ErrRefusedNotAuthorised:
		return fmt.Errorf("%w; set TILECAST_SERVICE_PASSWORD to the broker's", packets.ConnErrors[ack.ReturnCode])
	}
	return fmt.Errorf("it answered %d: %s", ack.ReturnCode, packets.ConnackReturnCodes[ack.ReturnCode])
}
