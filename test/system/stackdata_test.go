package system_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tilecast/tilecast/pkg/its"
	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

// trigger is a request of a user's own app, with topics and no area.
var trigger = `{"requestId":"r1","requestType":0,"denmRepetition":{"repetitionDuration":5000,"repetitionInterval":500},
	"managementContainer":{"eventPosition":{"latitude":445003200,"longitude":113210700},"validityDuration":60},
	"situationContainer":{"informationQuality":3,"eventType":{"causeCode":2,"subCauseCode":1}},
	"alacarteContainer":{"lanePosition":2},"topics":["` + tile(bologna, 15) + `"]}`

// stackUser is a program that talks to the stack itself.
type stackUser struct{ *rig.Client }

func newStackUser(t *testing.T, broker string) stackUser {
	u := stackUser{rig.Connect(t, broker, rig.AsService)}
	u.Subscribe("stack/ack", 1)
	return u
}

func (u stackUser) ask(request string) (ack map[string]any) {
	n := len(u.Received())
	u.Publish("stack/data", []byte(request))
	_ = json.Unmarshal(u.Await(n + 1)[n].Payload, &ack)
	return ack
}

func TestAUsersOwnAppTriggersUpdatesAndTerminates(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	user, vehicle := newStackUser(t, e.MQTT), subscriber(t, e.MQTT, "uper/"+tile(bologna, 18))
	ack := user.ask(trigger)
	if ack["ok"] != true || ack["requestId"] != "r1" || ack["sequenceNumber"] != 0.0 {
		t.Fatalf("trigger: %v", ack)
	}
	action := fmt.Sprintf(`"managementContainer":{"actionID":{"stationID":%.0f,"sequenceNumber":0}`, ack["stationID"])
	update := strings.NewReplacer(`"requestType":0`, `"requestType":1`, `"managementContainer":{`, action+",", `"causeCode":2`, `"causeCode":3`).Replace(trigger)
	if ack := user.ask(update); ack["outcome"] != "UPDATED" || len(listed(t, e.Site)) != 1 {
		t.Fatalf("update: %v", ack)
	}
	if ack := user.ask(`{"requestType":2,` + action + `}}`); ack["outcome"] != "CANCELLED" {
		t.Fatalf("terminate: %v", ack)
	}
	got := denms(t, vehicle)
	if len(got) != 3 || got[0].Denm.Alacarte.Value.LanePosition != its.Some(its.LanePosition(2)) ||
		got[1].Denm.Situation.Value.EventType != its.NewCause(3, 1) || !got[2].Denm.Management.Termination.Present {
		t.Errorf("the vehicle has %+v", got)
	}

	// An actionID of the caller's choice is kept, and the stack's own numbers go round it.
	chosen := strings.Replace(trigger, `"managementContainer":{`, `"managementContainer":{"actionID":{"sequenceNumber":1},`, 1)
	if ack := user.ask(chosen); ack["sequenceNumber"] != 1.0 {
		t.Errorf("chosen: %v", ack)
	}
	if next := post(t, e.Site, http.StatusCreated, hazard("a", bologna, "")); sequenceNumber(next) != 2 {
		t.Errorf("next: %v", next)
	}
}

func TestABurstBeyondTheReservedNumbersIsAllTaken(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{})
	user := newStackUser(t, e.MQTT)
	const burst = 1000
	for range burst {
		user.Paho.Publish("stack/data", 0, false, trigger)
	}
	numbers := map[any]bool{}
	for _, m := range user.Await(burst) {
		var ack map[string]any
		if _ = json.Unmarshal(m.Payload, &ack); ack["ok"] != true {
			t.Fatalf("%s", m.Payload)
		}
		numbers[ack["sequenceNumber"]] = true
	}
	if len(numbers) != burst {
		t.Errorf("%d numbers for %d events", len(numbers), burst)
	}
}
