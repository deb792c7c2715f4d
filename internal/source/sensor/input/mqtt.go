package input

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/tilecast/tilecast/internal/source/sensor/frame"
)

var defaultPorts = map[string]string{"mqtt": "1883", "mqtts": "8883", "ws": "80", "wss": "443"}

func (s *Source) openMQTT(u *url.URL) error {
	broker := url.URL{Scheme: u.Scheme, Host: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPorts[u.Scheme]))}
	// Unlike a form's values, a topic keeps its plus signs.
	topic := u.Query().Get("topic")
	if raw, ok := strings.CutPrefix(u.RawQuery, "topic="); ok {
		topic, _ = url.PathUnescape(raw)
	}
	if strings.HasPrefix(u.Scheme, "ws") {
		broker.Path = u.Path
	} else if topic == "" {
		topic = strings.TrimPrefix(u.Path, "/")
	}
	if topic == "" || u.Hostname() == "" {
		return errors.New("want a host and a topic: mqtt://HOST:1883/TOPIC, or ws://HOST/PATH?topic=TOPIC")
	}
	s.run = func(ctx context.Context, yield func(frame.Frame) bool) error {
		return s.reconnect(ctx, func() error {
			password, _ := u.User.Password()
			options := paho.NewClientOptions().AddBroker(broker.String()).SetClientID("sensor-" + rand.Text()[:12]).
				SetUsername(u.User.Username()).SetPassword(password).SetTLSConfig(s.TLS()).
				SetAutoReconnect(false).SetConnectTimeout(connectTimeout).SetKeepAlive(connectTimeout / 2).SetPingTimeout(connectTimeout / 2)
			return fmt.Errorf("%s: %w", broker.Host, s.subscribe(ctx, options, topic, yield))
		})
	}
	return nil
}

// subscribe returns why the connection ended.
func (s *Source) subscribe(ctx context.Context, options *paho.ClientOptions, topic string, yield func(frame.Frame) bool) error {
	lost := make(chan error, 1)
	c := paho.NewClient(options.SetConnectionLostHandler(func(_ paho.Client, err error) { lost <- err }))
	defer c.Disconnect(100)
	await := func(t paho.Token) error {
		select {
		case <-t.Done():
			return t.Error()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if err := await(c.Connect()); err != nil {
		return err
	}
	granted := c.Subscribe(topic, 0, func(_ paho.Client, m paho.Message) {
		if m.Retained() {
			s.Skip(fmt.Errorf("topic %s: a retained message is of unknown age", m.Topic()))
			return
		}
		_ = s.take("topic "+m.Topic(), m.Payload(), yield)
	})
	if err := await(granted); err != nil {
		return err
	}
	if granted.(*paho.SubscribeToken).Result()[topic] > 2 {
		return fmt.Errorf("the broker refuses the topic %s", topic)
	}
	s.setFault(nil)
	select {
	case err := <-lost:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
