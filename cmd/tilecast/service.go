package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/tilecast/tilecast/internal/service/certs"
	"github.com/tilecast/tilecast/internal/service/kube"
	"github.com/tilecast/tilecast/internal/service/settings"
)

// serviceFlags are those of every service.
type serviceFlags struct {
	Metrics string `placeholder:"ADDR" help:"Serve /metrics here, and nothing else, in place of at --http."`

	TLSCert     string `group:"TLS" name:"tls-cert" placeholder:"FILE" help:"PEM certificate. With it every listener speaks TLS."`
	TLSKey      string `group:"TLS" name:"tls-key" placeholder:"FILE" help:"Its PEM key."`
	TLSClientCA string `group:"TLS" name:"tls-client-ca" placeholder:"FILE" help:"Require of clients a certificate that this CA has signed."`
	TLSCA       string `group:"TLS" name:"tls-ca" placeholder:"FILE" help:"Trust this CA, not the system's, in the services that this one calls."`

	Settings settings.Values `embed:"" group:"Zoom and limits"`

	ConfigMap    string `group:"Kubernetes" placeholder:"NAME" help:"Follow this ConfigMap's zoom and limits, whose keys are the flags' names."`
	ConfigMapDir string `group:"Kubernetes" placeholder:"DIR" help:"Where it is mounted, to start with its values while the API server is away."`
	Pod          string `group:"Kubernetes" placeholder:"NAME" help:"Report Events on this pod."`
	PodUID       string `group:"Kubernetes" name:"pod-uid" placeholder:"UID" help:"The pod's uid, by which kubectl describe finds them."`
	Namespace    string `group:"Kubernetes" placeholder:"NAME" help:"By default the pod's, or the kubeconfig's."`
	Kubeconfig   string `group:"Kubernetes" placeholder:"FILE" help:"Credentials to use outside a pod."`
}

func (f serviceFlags) tls() certs.Files {
	return certs.Files{Cert: f.TLSCert, Key: f.TLSKey, ClientCA: f.TLSClientCA, CA: f.TLSCA}
}

// checkMetrics is for the commands that need not listen at all.
func checkMetrics(metrics, http string) error {
	if metrics != "" && http == "" {
		return errors.New("--metrics needs --http, which alone serves /metrics too")
	}
	return nil
}

// cluster opens the API server for the object that a flag names.
func (f serviceFlags) cluster(flag, name string, log *slog.Logger) (*kube.Cluster, error) {
	if err := kube.CheckName(flag, name); err != nil {
		return nil, err
	}
	return kube.Open(kube.Config{Kubeconfig: f.Kubeconfig, Namespace: f.Namespace, Log: log})
}

// recorder returns nil, which reports nothing, without --pod.
func (f serviceFlags) recorder(log *slog.Logger) (*kube.Recorder, error) {
	if f.Pod == "" {
		return nil, nil
	}
	cluster, err := f.cluster("--pod", f.Pod, log)
	if err != nil {
		return nil, err
	}
	return cluster.Record(f.Pod, f.PodUID), nil
}

// live returns the settings, which follow the ConfigMap until ctx ends.
func (f serviceFlags) live(ctx context.Context, log *slog.Logger) (*settings.Live, error) {
	live, err := settings.New(f.Settings)
	if err != nil {
		return nil, err
	}
	if f.ConfigMapDir != "" {
		data, err := kube.ReadConfigMap(f.ConfigMapDir)
		if err != nil {
			return nil, fmt.Errorf("--config-map-dir: %w", err)
		}
		kube.Apply(live, data, nil, log)
	}
	if f.ConfigMap == "" {
		return live, nil
	}
	cluster, err := f.cluster("--config-map", f.ConfigMap, log)
	if err != nil {
		return nil, err
	}
	events, err := f.recorder(log)
	if err != nil {
		return nil, err
	}
	go func() {
		defer events.Close()
		cluster.WatchConfigMap(ctx, f.ConfigMap, func(data map[string]string) { kube.Apply(live, data, events, log) })
	}()
	return live, nil
}

// loginFlags are those of the services that know who calls.
type loginFlags struct {
	Tokens          string `placeholder:"FILE" help:"The file of 'tilecast token add'; turns tokens on."`
	ServicePassword string `placeholder:"PASSWORD" help:"The password of the MQTT user 'service'. Prefer the environment."`
}

// natsFlags are those of the services that have replicas.
type natsFlags struct {
	NATS     string `group:"Replicas and federation" name:"nats" placeholder:"URL" help:"NATS with JetStream: nats:// or tls://HOST:PORT, several with commas."`
	EdgeName string `group:"Replicas and federation" default:"default" help:"Keeps this edge apart from others on the same NATS."`
}
