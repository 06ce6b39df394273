# A sweep as a RayJob, for KubeRay 1.5.1 or later. See docs/clusters.md.
#
# 1. Build and push the image of the Dockerfile beside this file, and fill in its name and the bucket below.
# 2. Put AWS_REGION, AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY into a private file, as lines of NAME=VALUE. Then:
#    kubectl create secret generic bfpa-storage --from-env-file=THAT_FILE
# 3. kubectl apply --filename rayjob.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bfpa-sweep
spec:
  entrypoint: bfpa run euclid:100:1 --step-size 3 --p 0.5,0.75 --replicates 100000 --out s3://BUCKET/sweep
  # A retry has a new cluster. It finds the finished runs in the bucket, and does only the others.
  backoffLimit: 5
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    # KubeRay makes a token, and gives it to the pods and to the submitter.
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
    headGroupSpec:
      # The head's processors are for the driver, so it offers none to workers.
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: head
              image: YOUR_IMAGE
              # Only the driver writes, so only the head has the keys.
              envFrom:
                - secretRef:
                    name: bfpa-storage
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 32
        rayStartParams: {}
        template:
          spec:
            restartPolicy: Never
            containers:
              - name: worker
                image: YOUR_IMAGE
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
