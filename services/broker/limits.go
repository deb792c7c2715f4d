package broker

import "time"

// The limits that are not settings. docs/limits.md states them.
const (
	// loginTimeout is how long a connection may take to send its CONNECT.
	loginTimeout = 10 * time.Second
	// maxConnectPacket is small, since a session keeps its CONNECT and anyone may open one.
	maxConnectPacket = 4 << 10
	// maxVehiclePacket bounds each packet of a client that is no service or operator.
	maxVehiclePacket = 64 << 10
	maxServicePacket = 16 << 20
	// maxPlusFilters bounds a client's filters with a '+' among the tile's levels.
	maxPlusFilters = 16
	// maxBurst is how many warnings may wait for a client beyond those that are live.
	maxBurst = 4096
	// stallTimeout is how long a client may leave a write untaken, or a full window unacknowledged.
	stallTimeout = 5 * time.Second
	// writeChunk is the most bytes that one write is given.
	writeChunk = 32 << 10
	// sendBuffer caps a vehicle's socket buffer, so that a stalled reader shows
	// here before its warnings go stale in the kernel.
	sendBuffer = 64 << 10
	closeGrace = 200 * time.Millisecond
	// defaultWindow bounds unacknowledged QoS 1 warnings where the client sets no lower limit.
	defaultWindow = 1024
	// sessionLifetime is how long a persistent session outlives its connection.
	sessionLifetime = time.Hour
	maxTopicAliases = 16
	// A vehicle sends at most 10 CAMs a second, and a few DENMs.
	uplinkRate, uplinkBurst = 50, 200
)
