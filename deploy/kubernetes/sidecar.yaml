# An agent beside one application, here the demo's services. It needs no host path and no root.
apiVersion: v1
kind: Pod
metadata:
  name: lockcore-sidecar-example
spec:
  automountServiceAccountToken: false
  # Only so that the agent can see the application's CPU and memory.
  shareProcessNamespace: true
  securityContext:
    runAsNonRoot: true
    runAsUser: 65532
    # Gives every region this group, whichever user the application runs as.
    fsGroup: 65532
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: application
      image: lockcore-agent:0.1.0
      args: [demo, --no-agent]
      env:
        - {name: LOCKCORE_DIR, value: /run/lockcore}
      securityContext: &confined
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts: &regions
        - {name: regions, mountPath: /run/lockcore}
    - name: agent
      image: lockcore-agent:0.1.0
      args: [serve, --listen, "0.0.0.0:19562"]
      ports:
        - {name: http, containerPort: 19562}
      livenessProbe:
        httpGet: {path: /healthz, port: http}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 256Mi}
      securityContext: *confined
      volumeMounts: *regions
  volumes:
    - name: regions
      emptyDir: {medium: Memory, sizeLimit: 128Mi}
