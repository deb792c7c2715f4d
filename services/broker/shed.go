package broker

import (
	"slices"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/services/broker/internal/conn"
)

// shedInterval is the longest pause between two vehicles, so that a few do not delay the stop.
const shedInterval = 10 * time.Millisecond

// shed sends the vehicles away one by one, so that the other replicas are spared
// all their logins at once. Those that wait still get their warnings. With no
// other replica it returns, since the next broker must then start soon.
func (b *broker) shed(within time.Duration) {
	vehicles := slices.DeleteFunc(b.sessions.LoggedIn(), conn.Client.IsService)
	start := time.Now()
	for i, vehicle := range vehicles {
		if b.replicas == nil || b.replicas.mesh.Peers() == 0 {
			return
		}
		time.Sleep(time.Until(start.Add(time.Duration(i) * min(shedInterval, within/time.Duration(len(vehicles))))))
		vehicle.(*client).Disconnect("shutdown", packets.ErrServerShuttingDown)
	}
}
