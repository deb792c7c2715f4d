package guarantees

import (
	"bytes"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/station"
	"github.com/tilecast/tilecast/internal/station/den"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/geonet"
	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
	"github.com/tilecast/tilecast/test/testenv"
)

func TestAVehiclesReportWaitsForAStackThatIsAway(t *testing.T) {
	s := rig.StartServices(t, nil)
	s.Processes["stack"].Kill()
	_, err := rig.Dial(t, s.MQTT, 5, asService).Publish("uplink", rig.CarsWarning(t, 501, junction, geonet.GBC))
	check(t, err)
	s.Processes["stack"].Restart()
	testenv.Eventually(t, "others get it", func() bool { return len(rig.Live(t, s.MQTT)) == 1 })
}

func TestOneVehiclesTokenHarmsNobodyElse(t *testing.T) {
	values := settings.Defaults()
	values.MaxEvents = 200 // 16 for each token, and 50 for all vehicles
	live, err := settings.New(values)
	check(t, err)
	g := runGuarded(t, edge.Config{Settings: live})
	secret, err := token.Add(g.tokens, token.Holder{Name: "thief", Role: token.Vehicle})
	check(t, err)
	var thief *rig.Wire
	testenv.Eventually(t, "the new token is read", func() bool {
		thief, err = rig.TryDial(g.MQTT, 5, rig.Login("v", secret))
		return err == nil
	})
	defer thief.Close()
	car := rig.Dial(t, g.MQTT, 5, rig.Login("v", g.secrets["vehicle"]))
	signer, err := station.New(station.Config{ID: 666, Type: station.PassengerCar, Position: &junction})
	check(t, err)
	defer signer.Close()

	warning := func(id its.StationId, sequence int, validity its.DeltaTimeSecond) *its.DENM {
		m := den.NewDENM(junction, its.NewCause(94, 2), geo.LessThan200m, time.Now(), validity)
		den.Stamp(m, id, its.ActionId{OriginatingStationId: id, SequenceNumber: its.SequenceNumber(sequence)}, time.Now(), 0)
		return m
	}
	send := func(from *rig.Wire, outcome string, m *its.DENM, radius float64, padding int) {
		t.Helper()
		counted := func() float64 {
			return g.Metric(fmt.Sprintf(`tilecast_stack_relayed_total{outcome=%q,source="uplink"}`, outcome))
		}
		uper, _ := m.AppendUPER(nil)
		packet, err := signer.Build(den.Broadcast(m.Denm.Management.ActionId, append(uper, bytes.Repeat([]byte{1}, padding)...), geo.NewCircle(junction, radius)))
		check(t, err)
		before := counted()
		_, err = from.Publish("uplink", packet)
		check(t, err)
		testenv.Eventually(t, "it is counted as "+outcome, func() bool { return counted() > before })
	}
	broken := warning(501, 1, 600)
	send(car, "new", broken, 200, 0)
	send(thief, "not_owner", den.Terminate(broken.Denm.Management, 501, time.Now(), den.Expiry(broken)), 200, 0)
	send(thief, "not_owner", den.Terminate(broken.Denm.Management, 666, time.Now(), den.Expiry(broken)), 200, 0)
	send(thief, "too_far", warning(666, 100, 600), 60_000, 0)
	send(thief, "too_long", warning(666, 100, 86_400), 200, 0)
	send(thief, "padded", warning(666, 100, 600), 200, 1000)
	for i := range 16 {
		send(thief, "new", warning(666, 100+i, 600), 200, 0)
	}
	send(thief, "sender_quota", warning(666, 200, 600), 200, 0)
	send(car, "new", warning(501, 2, 600), 200, 0)

	operator := []string{"Authorization", "Bearer " + g.secrets["operator"]}
	if listed, _ := g.Expect(t, http.StatusOK, http.MethodGet, "/v1/events?origin=foreign", "", operator...).JSON()["events"].([]any); len(listed) != 18 {
		t.Errorf("the operator sees %d events", len(listed))
	}
	check(t, token.Remove(g.tokens, "thief"))
	testenv.Eventually(t, "only the car's events are left", func() bool { return len(rig.Live(t, g.MQTT)) == 2 })
}
