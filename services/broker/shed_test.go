package broker_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
	"github.com/nats-io/nats-server/v2/server"

	"github.com/tilecast/tilecast/services/broker"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestAStoppingReplicaSendsItsVehiclesAwayOneByOne(t *testing.T) {
	t.Parallel()
	const crowd = 300
	address := startNATS(t, server.Options{JetStream: true}).Addr().String()
	other := run(t, onNATS(address))
	cfg := broker.Config{HTTP: testenv.FreeAddr(t), MQTT: testenv.FreeAddr(t), ServicePassword: rig.Password, NATS: "nats://" + address, ShedOver: time.Hour}
	stopping, stop := context.WithCancel(t.Context())
	defer stop()
	_, ended := rig.Run(t, func(context.Context) error { return broker.Run(stopping, cfg) })
	rig.Site(cfg.HTTP).AwaitReady(t)

	// Each vehicle tells whether it was warned before it was sent away.
	left := make(chan bool, crowd)
	for range crowd {
		car := rig.Dial(t, cfg.MQTT, 5)
		_, err := car.Subscribe(0, "denm/#")
		must(t, err)
		go func() {
			_, err := car.Await(packets.Publish)
			warned := err == nil
			if warned {
				_, err = car.Await(packets.Publish)
			}
			if err == nil || !strings.Contains(err.Error(), "shutdown") {
				t.Errorf("a vehicle is told %v", err)
			}
			left <- warned
		}()
	}
	stop()
	<-left
	if _, err := rig.TryDial(cfg.MQTT, 5); err == nil {
		t.Error("a vehicle could come back")
	}
	other.cast("meanwhile", 1, bologna, "meanwhile")
	warned := false
	for range crowd - 1 {
		warned = <-left || warned
	}
	if <-ended; !warned {
		t.Error("no vehicle was still served after the first had left")
	}
}
