package report

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// maxLanes is the size limit of ETSI's DrivingLaneStatus.
const maxLanes = 13

// lanePositions are the values of ETSI's LanePosition that are no driving lane, by folded name.
var lanePositions = map[string]int{"offtheroad": -1, "innerhardshoulder": 0, "outerhardshoulder": 14}

// lanes counts a carriageway's driving lanes from 1 at the innermost.
type lanes struct {
	Count  int   `json:"count,omitempty"`
	Closed []int `json:"closed,omitempty"`
	Hazard *int  `json:"hazard,omitempty"`
}

// alacarte returns the JER of the DENM's AlacarteContainer, or nil if the report needs none.
func (f *fields) alacarte() *structpb.Struct {
	container, roadWorks := map[string]any{}, map[string]any{}
	if limit, ok := f.whole("speedLimit", 1, 255, " km/h"); ok {
		roadWorks["speedLimit"] = limit
	}
	l := f.lanes()
	if l.Count > 0 && f.err == nil {
		var bits uint16 // the innermost lane is the first bit from the left
		for _, lane := range l.Closed {
			bits |= 1 << (16 - lane)
		}
		octets := binary.BigEndian.AppendUint16(nil, bits)[:(l.Count+7)/8]
		roadWorks["closedLanes"] = map[string]any{"drivingLaneStatus": map[string]any{"value": hex.EncodeToString(octets), "length": l.Count}}
	}
	if l.Hazard != nil {
		container["lanePosition"] = *l.Hazard
	}
	if len(roadWorks) > 0 {
		container["roadWorks"] = roadWorks
	}
	if len(container) == 0 {
		return nil
	}
	jer, err := structpb.NewStruct(container)
	f.check("lanes", err)
	return jer
}

// lanes reads {"count","closed","hazard"}, a list of closed lanes, or the hazard's lane.
func (f *fields) lanes() (l lanes) {
	raw := f.values["lanes"]
	if raw == nil {
		return l
	}
	var members map[string]json.RawMessage
	if raw[0] == '[' {
		members = map[string]json.RawMessage{"closed": raw}
	} else if json.Unmarshal(raw, &members) != nil {
		members = map[string]json.RawMessage{"hazard": raw}
	}
	inner := &fields{values: map[string]json.RawMessage{}}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if name != "count" && name != "closed" && name != "hazard" {
			f.fail("lanes", "unknown field %s; the fields are count, closed and hazard", textfile.Quote(name))
		} else if string(members[name]) != "null" {
			inner.values["lanes."+name] = members[name]
		}
	}
	count, counted := inner.whole("lanes.count", 1, maxLanes, " driving lanes")
	l = lanes{Count: int(count), Hazard: inner.hazardLane(), Closed: inner.closedLanes()}
	f.check("lanes", inner.err)

	outermost := slices.Max(append([]int{0}, l.Closed...))
	if l.Hazard != nil && *l.Hazard <= maxLanes {
		outermost = max(outermost, *l.Hazard)
	}
	if counted && outermost > l.Count {
		f.fail("lanes", "lane %d is beyond the count of %d; lanes are counted from 1 at the innermost", outermost, l.Count)
	} else if !counted && len(l.Closed) > 0 {
		l.Count = outermost
	}
	return l
}

func (f *fields) hazardLane() *int {
	const name = "lanes.hazard"
	text, _ := f.text(name)
	if lane, ok := lanePositions[fold(text)]; ok {
		return &lane
	}
	n, ok := f.number(name, -1, 14, ", or offTheRoad, innerHardShoulder or outerHardShoulder")
	if !ok {
		return nil
	}
	if n != float64(int(n)) {
		f.fail(name, "%v is not a whole number", n)
	}
	return new(int(n))
}

func (f *fields) closedLanes() (closed []int) {
	const name = "lanes.closed"
	var list []json.RawMessage
	if raw := f.values[name]; raw != nil && json.Unmarshal(raw, &list) != nil {
		list = []json.RawMessage{raw}
	}
	for _, f.values[name] = range list {
		if lane, ok := f.whole(name, 1, maxLanes, ", counted from the innermost lane"); ok {
			closed = append(closed, int(lane))
		}
	}
	return closed
}

// lanesOf reads the lanes of an AlacarteContainer's JER, or returns nil if it names none.
func lanesOf(container *structpb.Struct) *lanes {
	var l lanes
	if position, ok := container.GetFields()["lanePosition"]; ok {
		l.Hazard = new(int(position.GetNumberValue()))
	}
	for _, name := range []string{"roadWorks", "closedLanes", "drivingLaneStatus"} {
		container = container.GetFields()[name].GetStructValue()
	}
	octets, _ := hex.DecodeString(container.GetFields()["value"].GetStringValue()) // the stack has checked it
	l.Count = int(container.GetFields()["length"].GetNumberValue())
	for i := range min(l.Count, 8*len(octets)) {
		if octets[i/8]&(0x80>>(i%8)) != 0 {
			l.Closed = append(l.Closed, i+1)
		}
	}
	if l.Count == 0 && l.Hazard == nil {
		return nil
	}
	return &l
}
