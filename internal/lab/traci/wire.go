package traci

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// Commands, variables and types, from sumo.dlr.de/docs/TraCI.
const (
	cmdVersion          = 0x00
	cmdStep             = 0x02
	cmdClose            = 0x7f
	cmdGetVehicle       = 0xa4
	cmdGetSimulation    = 0xab
	cmdSetSignals       = 0xc2
	cmdSetVehicle       = 0xc4
	cmdSubscribeVehicle = 0xd4
	cmdSubscribeSim     = 0xdb
	// responseOffset leads from a get or subscribe command to its response.
	responseOffset = 0x10

	varIDList      = 0x00
	varChangeLane  = 0x13
	varEnd         = 0x1d
	varSignalState = 0x20
	varSpeed       = 0x40
	varPosition    = 0x42
	varAngle       = 0x43
	varClass       = 0x49
	varTime        = 0x66
	varDeparted    = 0x74
	varStepLength  = 0x7b
	varBoundary    = 0x7c
	varExpected    = 0x7d
	varConvert     = 0x82
	varMaxSpeed    = 0x41

	typeLonLat     = 0x00
	typePoint      = 0x01
	typePolygon    = 0x06
	typeUnsigned   = 0x07
	typeByte       = 0x08
	typeInteger    = 0x09
	typeDouble     = 0x0b
	typeString     = 0x0c
	typeStringList = 0x0e
	typeCompound   = 0x0f

	// invalid is SUMO's "no value", and as a subscription's limit "always".
	invalid = -1 << 30

	maxMessageBytes = 64 << 20
)

var errShort = errors.New("SUMO's reply is cut short")

// content is a command's body, built by appending.
type content []byte

func (c content) byte(b ...byte) content { return append(c, b...) }

func (c content) integer(n int) content { return binary.BigEndian.AppendUint32(c, uint32(n)) }

func (c content) double(x float64) content {
	return binary.BigEndian.AppendUint64(c, math.Float64bits(x))
}

func (c content) text(s string) content { return append(c.integer(len(s)), s...) }

// variable starts the body of a get or set command.
func variable(id byte, object string) content { return content{id}.text(object) }

// request is a message of commands, which SUMO answers in one message.
//
//	message: length (4, counting itself) | command | command | …
//	command: length (1) | id (1) | content, or 0 | length (4) | id (1) | content
type request struct {
	commands content
	ids      []byte
}

func (q *request) add(id byte, body content) {
	if size := 2 + len(body); size <= math.MaxUint8 {
		q.commands = q.commands.byte(byte(size))
	} else {
		q.commands = q.commands.byte(0).integer(size + 4)
	}
	q.commands, q.ids = q.commands.byte(id).byte(body...), append(q.ids, id)
}

// readMessage lets its buffer grow with what arrives, not with what the length
// announces.
func readMessage(from io.Reader, into *bytes.Buffer) (*reply, error) {
	var header [4]byte
	if _, err := io.ReadFull(from, header[:]); err != nil {
		return nil, err
	}
	size := int64(binary.BigEndian.Uint32(header[:]))
	if size < 4 || size > maxMessageBytes {
		return nil, fmt.Errorf("SUMO announces a reply of %d bytes, and the limit is %d", size, maxMessageBytes)
	}
	into.Reset()
	if _, err := io.CopyN(into, from, size-4); err != nil {
		return nil, err
	}
	return &reply{rest: into.Bytes()}, nil
}

// reply reads a message from its start. After the first fault, which err
// keeps, every read gives zero.
type reply struct {
	rest []byte
	err  error
}

func (r *reply) fail(err error) {
	if r.err == nil {
		r.err, r.rest = err, nil
	}
}

func (r *reply) take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.fail(errShort)
		return make([]byte, 8)
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reply) byte() byte      { return r.take(1)[0] }
func (r *reply) integer() int    { return int(int32(binary.BigEndian.Uint32(r.take(4)))) }
func (r *reply) double() float64 { return math.Float64frombits(binary.BigEndian.Uint64(r.take(8))) }
func (r *reply) text() string    { return string(r.take(r.integer())) }

// count reads the length of a list whose items take at least four bytes each.
func (r *reply) count() int {
	n := r.integer()
	if n < 0 || n > len(r.rest)/4 {
		r.fail(errShort)
		return 0
	}
	return n
}

func (r *reply) expect(what string, want byte) *reply {
	if got := r.byte(); got != want {
		r.fail(fmt.Errorf("SUMO's reply has %s 0x%02x where 0x%02x is due", what, got, want))
	}
	return r
}

func (r *reply) typed(t byte) *reply { return r.expect("type", t) }

func (r *reply) texts() []string {
	list := make([]string, r.typed(typeStringList).count())
	for i := range list {
		list[i] = r.text()
	}
	return list
}

// command skips the length of a command, which its content gives as well.
func (r *reply) command() *reply {
	if r.byte() == 0 {
		r.integer()
	}
	return r
}

// status reads the verdict that opens the answer to each command.
func (r *reply) status(id byte) *reply {
	r.command().expect("command", id)
	if result, description := r.byte(), r.text(); result != 0 {
		r.fail(fmt.Errorf("SUMO refused command 0x%02x: %s", id, description))
	}
	return r
}

// value reads the answer to a get command up to its value.
func (r *reply) value(id, variable byte) *reply {
	r.status(id).command().expect("command", id+responseOffset).expect("variable", variable).text()
	return r
}

// subscribed reads up to the next value in a subscription's result.
func (r *reply) subscribed(variable byte) *reply {
	if r.expect("variable", variable).byte() != 0 {
		r.fail(fmt.Errorf("SUMO cannot give variable 0x%02x: %s", variable, r.typed(typeString).text()))
	}
	return r
}
