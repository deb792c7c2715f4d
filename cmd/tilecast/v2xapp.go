package main

import (
	"context"
	"log/slog"

	"github.com/tilecast/tilecast/services/v2xapp"
)

func init() {
	commands = append(commands, command{"v2xapp", groupServices, "Serve the REST routes for events, and the live map.", &v2xappCommand{}})
}

// appFlags are those of the V2X app, alone or in an edge.
type appFlags struct {
	Basemap            string `default:"https://tile.openstreetmap.org/{z}/{x}/{y}.png" placeholder:"URL" help:"Background tiles of the live map, with {z}, {x} and {y}; empty for none. The default is OpenStreetMap's."`
	BasemapAttribution string `default:"© OpenStreetMap contributors" placeholder:"TEXT" help:"Credit shown for the basemap."`
	MQTTWebsocket      string `name:"mqtt-websocket" placeholder:"URL" help:"Where the driver's view reaches the broker, such as wss://HOST/mqtt. The default is /mqtt beside the page."`
}

func (f appFlags) config() v2xapp.Config {
	return v2xapp.Config{Basemap: f.Basemap, BasemapAttribution: f.BasemapAttribution, MQTTWebSocket: f.MQTTWebsocket}
}

type v2xappCommand struct {
	HTTP       string       `default:"127.0.0.1:8080" help:"Address to listen on."`
	Broker     string       `default:"mqtt://127.0.0.1:1883" help:"The broker: mqtt://, mqtts://, ws:// or wss://HOST:PORT."`
	Geoservice string       `default:"http://127.0.0.1:8081" help:"The geoservice."`
	Peers      string       `placeholder:"HOST:PORT" help:"A name that has the address of every replica. While this one is not ready and another is, /trafficz gives 503."`
	Login      loginFlags   `embed:""`
	App        appFlags     `embed:""`
	Service    serviceFlags `embed:""`
}

func (c *v2xappCommand) Run(ctx context.Context, log *slog.Logger) (err error) {
	cfg := c.App.config()
	if cfg.Settings, err = c.Service.live(ctx, log); err != nil {
		return err
	}
	cfg.HTTP, cfg.TLS, cfg.Broker, cfg.Geoservice, cfg.Log = c.HTTP, c.Service.tls(), c.Broker, c.Geoservice, log
	cfg.Metrics, cfg.Tokens, cfg.ServicePassword, cfg.Peers = c.Service.Metrics, c.Login.Tokens, c.Login.ServicePassword, c.Peers
	return v2xapp.Run(ctx, cfg)
}
