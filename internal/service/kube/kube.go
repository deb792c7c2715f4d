// Package kube is what the services ask of Kubernetes: a Lease, a watched
// ConfigMap and Events. Nothing here waits for the API server, which an edge
// often loses.
//
// It uses client-go's dynamic client alone. The typed clients, and the election
// and recorder packages built on them, register every Kubernetes type when the
// program starts, which each command would pay for in memory.
package kube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"

	"github.com/tilecast/tilecast/internal/host/clock"
)

const namespaceFile = "/var/run/secrets/kubernetes.io/serviceaccount/namespace"

// Config says where the API server is. The zero value is a pod's own.
type Config struct {
	// Kubeconfig, where set, is used in place of the pod's service account.
	Kubeconfig string
	// Namespace is by default the pod's, or that of the kubeconfig's context.
	Namespace string
	Clock     clock.Clock
	Log       *slog.Logger
}

// Cluster is one namespace of an API server.
type Cluster struct {
	client    dynamic.Interface
	namespace string
	clock     clock.Clock
	log       *slog.Logger
}

// Open reads the credentials. It sends nothing.
func Open(cfg Config) (*Cluster, error) {
	config, namespace, err := credentials(cfg.Kubeconfig)
	if err != nil {
		return nil, err
	}
	log := cfg.Log.With("client", "kubernetes")
	klog.SetSlogLogger(log)
	config.UserAgent = "tilecast"
	config.QPS = -1 // each loop here paces itself, and Events must not hold up the Lease
	client, err := dynamic.NewForConfig(config)
	if err != nil {
		return nil, fmt.Errorf("the Kubernetes credentials: %w", err)
	}
	return &Cluster{client, cmp.Or(cfg.Namespace, namespace, "default"), clock.OrSystem(cfg.Clock), log}, nil
}

func credentials(kubeconfig string) (config *rest.Config, namespace string, err error) {
	if kubeconfig != "" {
		file := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(&clientcmd.ClientConfigLoadingRules{ExplicitPath: kubeconfig}, &clientcmd.ConfigOverrides{})
		if config, err = file.ClientConfig(); err == nil {
			namespace, _, err = file.Namespace()
		}
		if err != nil {
			return nil, "", fmt.Errorf("--kubeconfig: %w", err)
		}
		return config, namespace, nil
	}
	config, err = rest.InClusterConfig()
	if errors.Is(err, rest.ErrNotInCluster) {
		return nil, "", errors.New("--config-map, --lease and --pod need Kubernetes: run in a pod, or give --kubeconfig FILE")
	} else if err != nil {
		return nil, "", fmt.Errorf("the pod's service account: %w", err)
	}
	own, _ := os.ReadFile(namespaceFile) // --namespace stands in where it is missing
	return config, strings.TrimSpace(string(own)), nil
}

// CheckName refuses a flag's value that can be no object's name.
func CheckName(flag, name string) error {
	if name != "" && len(validation.IsDNS1123Subdomain(name)) > 0 {
		return fmt.Errorf("%s %q: a Kubernetes name is lower-case letters, digits, - and dots; the namespace goes in --namespace", flag, name)
	}
	return nil
}

func (c *Cluster) resource(group, name string) dynamic.ResourceInterface {
	return c.client.Resource(schema.GroupVersionResource{Group: group, Version: "v1", Resource: name}).Namespace(c.namespace)
}

// outage logs the beginning and the end of a run of failures.
type outage struct {
	log    *slog.Logger
	what   string
	failed bool
}

func (o *outage) note(ctx context.Context, err error) {
	switch {
	case ctx.Err() != nil:
	case err != nil && !o.failed:
		o.log.Warn("cannot "+o.what+"; trying again", "error", err)
	case err == nil && o.failed:
		o.log.Info("can " + o.what + " again")
	}
	o.failed = err != nil
}
