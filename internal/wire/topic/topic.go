// Package topic names the MQTT topics on which the services talk.
package topic

// The topics. Their payloads are defined in proto/.
const (
	Geocast       = "geocast"
	Perception    = "perception"
	Uplink        = "uplink"
	Data          = "stack/data"
	Ack           = "stack/ack"
	Query         = "stack/query"
	AnswerPrefix  = "stack/answer/"
	ReceiptPrefix = "stack/receipt/"
	StackUplink   = "stack/uplink"
	UplinkAck     = "stack/uplink/ack"
	GNRequest     = "gn/request"
	GNConfirm     = "gn/confirm"
	GNIndication  = "gn/indication"
)

// The topics of perceived objects.
const (
	Objects         = "stack/objects"
	ObjectAckPrefix = "stack/objects/ack/"
	// CPMRoot is followed by a tile's path, and may follow "json/".
	CPMRoot = "cpm"
)

// ServiceUser is the name that the services log in with.
const ServiceUser = "service"

// ServiceClientPrefix begins the client id of each of their connections.
const ServiceClientPrefix = "tilecast-"

// StatusSource is where V2X apps tell each other that a sensor or feed was heard, as JSON.
const StatusSource = "status/source"

// Whoever publishes on StatusAsk gets the state of the stack and of each broker, as JSON.
const (
	StatusAsk    = "status/ask"
	StatusStack  = "status/stack"
	StatusBroker = "status/broker"
)
