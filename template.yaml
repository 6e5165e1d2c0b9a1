AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Varco keeps directories in step with a PostgreSQL student-records database. See docs/deploying.md.

Metadata:
  AWS::CloudFormation::Interface:
    ParameterGroups:
      - Label: {default: Network}
        Parameters: [SubnetIds, SecurityGroupIds, EndpointsVpcId, EndpointsPrivateDns]
      - Label: {default: Secrets}
        Parameters: [DatabaseSecretArn, OwnerSecretArn, StudentsSecretArns, SecretKeyArn, PasswordKeyArn]
      - Label: {default: Safeguards}
        Parameters: [StartPaused, KmsKeyArn, PermissionsBoundaryArn]
      - Label: {default: Pace}
        Parameters: [DispatcherSchedule, DispatcherWindowSeconds, WorkerConcurrency, NotifierSchedule, ReconcileSchedule, ScheduleTimezone]
      - Label: {default: Monitoring}
        Parameters: [AlarmEmail, OldestChangeAlarmSeconds, LogRetentionDays]
      - Label: {default: Notices (optional)}
        Parameters: [SesIdentityArn, MailLoginArn]
      - Label: {default: The console (optional)}
        Parameters: [ConsoleCertificateArn, ConsoleHostName, ConsoleVpcId, ConsoleSubnetIds, ConsoleClientCidr, ConsoleClientPrefixList,
                     ConsoleKeyArn, ConsoleSecondKeyArn, ConsoleConcurrency]

Parameters:
  SubnetIds:
    Type: List<AWS::EC2::Subnet::Id>
    Description: Private subnets that reach the database and the targets, at most one for each availability zone.
  SecurityGroupIds:
    Type: List<AWS::EC2::SecurityGroup::Id>
    Description: The functions' security groups, which the database and the targets must admit.
  EndpointsVpcId:
    Type: String
    Default: ""
    AllowedPattern: ^(vpc-[0-9a-f]+)?$
    Description: The subnets' VPC, to give the stack its own endpoints for SQS, Secrets Manager and STS. Leave empty if it has those already, or NAT.
  EndpointsPrivateDns:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: With true, everything in the VPC uses the stack's endpoints for SQS and Secrets Manager. Only one stack in a VPC can have that.

  # An ARN without its suffix would deploy, and then match no secret in a role's policy.
  DatabaseSecretArn:
    Type: String
    AllowedPattern: ^arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6}$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with the database's login, as a postgres:// URL or as RDS's JSON.
  OwnerSecretArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with the login that owns the watched tables, for varco --remote migrate. Leave empty to migrate from a host.
  StudentsSecretArns:
    Type: String
    AllowedPattern: ^arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6}(,arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})*$
    ConstraintDescription: must be whole ARNs, each with the six characters that Secrets Manager adds to the name, separated by commas and no spaces
    Description: The ARNs, separated by commas, of the secrets that the settings of the target "students" name.
  SecretKeyArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret that keys the password fingerprints. Leave empty to have one generated.
  PasswordKeyArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with the private key of sealed passwords. Leave empty if the source has none.

  StartPaused:
    Type: String
    Default: "false"
    AllowedValues: ["false", "true"]
    Description: With true, nothing is written to a new target until you have read its plan and run varco resume.
  KmsKeyArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:kms:[a-z0-9-]+:[0-9]{12}:key/[A-Za-z0-9-]+)?$
    ConstraintDescription: must be the ARN of a key, and not of an alias
    Description: Your own key for the queues, the logs and the secrets. Every target's block must pass it on. Leave empty for AWS's keys.
  PermissionsBoundaryArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:iam::[a-z0-9]+:policy/\S+)?$
    ConstraintDescription: must be the ARN of a managed policy
    Description: The permissions boundary of all the roles. Every target's block must pass it on. Leave empty for none.

  DispatcherSchedule:
    Type: String
    Default: rate(1 minute)
    Description: When the dispatcher starts. Its alarm expects a run at least every five minutes.
  DispatcherWindowSeconds:
    Type: Number
    Default: 65
    MinValue: 0
    MaxValue: 75
    Description: How long each run keeps looking for changes. Above 60 there is no gap between two runs. With 0 it sends what is there and stops.
  WorkerConcurrency:
    Type: Number
    Default: 4
    MinValue: 2
    MaxValue: 100
    Description: The most workers that one target has at once. Each uses up to three database connections.
  NotifierSchedule:
    Type: String
    Default: rate(5 minutes)
    Description: When to look for accounts whose grace period has ended. Its alarm expects a run at least every hour.
  ReconcileSchedule:
    Type: String
    Default: cron(30 4 * * ? *)
    Description: When to compare every view with its target. Avoid the hour that daylight saving skips.
  ScheduleTimezone:
    Type: String
    Default: UTC
    Description: The time zone of cron schedules, such as Europe/Rome.

  AlarmEmail:
    Type: String
    Default: ""
    AllowedPattern: ^([^@ ]+@[^@ ]+)?$
    Description: Who is told of alarms, after confirming the subscription. Leave empty to subscribe to the topic yourself.
  OldestChangeAlarmSeconds:
    Type: Number
    Default: 1200
    MinValue: 60
    Description: How old an unfinished change may be before the alarm. A lost message is sent again after 900 seconds.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 3653]
    Description: How long logs are kept. They hold subjects and error texts, and no password.

  SesIdentityArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:ses:[a-z0-9-]+:[0-9]{12}:identity/\S+)?$
    ConstraintDescription: must be the ARN of an identity in SES
    Description: The ARN of the verified address or domain that notices come from, if they go through SES's API. Otherwise leave empty.
  MailLoginArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with the SMTP server's login, if notices need one. Otherwise leave empty.

  ConsoleCertificateArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:acm:[a-z0-9-]+:[0-9]{12}:certificate/[A-Za-z0-9-]+)?$
    ConstraintDescription: must be the ARN of a certificate in Certificate Manager
    Description: The certificate of ConsoleHostName. It turns the console on, behind an internal load balancer. Leave empty for no console.
  ConsoleHostName:
    Type: String
    Default: ""
    AllowedPattern: ^([a-z0-9-]+(\.[a-z0-9-]+)+)?$
    ConstraintDescription: must be a host's name in lower case, without https:// or a path
    Description: The host in the console's url in the settings, such as varco.unidemo.example.
  ConsoleVpcId:
    Type: String
    Default: ""
    AllowedPattern: ^(vpc-[0-9a-f]+)?$
    Description: The VPC of ConsoleSubnetIds.
  ConsoleSubnetIds:
    Type: String
    Default: ""
    AllowedPattern: ^(subnet-[0-9a-f]+(,subnet-[0-9a-f]+)+)?$
    ConstraintDescription: must be at least two subnets, separated by commas and no spaces
    Description: The load balancer's subnets, separated by commas. At least two, each in another availability zone.
  ConsoleClientCidr:
    Type: String
    Default: ""
    AllowedPattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}/[0-9]{1,2})?$
    ConstraintDescription: must be one IPv4 network, such as 10.20.0.0/16
    Description: The network that may reach the console, such as 10.20.0.0/16.
  ConsoleClientPrefixList:
    Type: String
    Default: ""
    AllowedPattern: ^(pl-[0-9a-f]+)?$
    Description: The id of a prefix list, with other networks that may reach it. Leave empty if one network is enough.
  ConsoleKeyArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with the console's private SAML key.
  ConsoleSecondKeyArn:
    Type: String
    Default: ""
    AllowedPattern: ^(arn:[a-z-]+:secretsmanager:[^,\s]+-[A-Za-z0-9]{6})?$
    ConstraintDescription: must be a whole ARN, with the six characters that Secrets Manager adds to the name
    Description: The ARN of the secret with its second key, while you change the key. Otherwise leave empty.
  ConsoleConcurrency:
    Type: Number
    Default: 8
    MinValue: 0
    MaxValue: 100
    Description: The most requests that the console serves at once, which bounds its database connections. With 0 nothing is reserved, and there is no bound.

Rules:
  ConsoleIsComplete:
    RuleCondition: !Not [!Equals [!Ref ConsoleCertificateArn, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref ConsoleHostName, ""]]
        AssertDescription: The console needs ConsoleHostName, the name that its certificate is for.
      - Assert: !Not [!Equals [!Ref ConsoleVpcId, ""]]
        AssertDescription: The console needs ConsoleVpcId, the VPC of its load balancer.
      - Assert: !Not [!Equals [!Ref ConsoleSubnetIds, ""]]
        AssertDescription: The console needs ConsoleSubnetIds, with subnets in two availability zones.
      - Assert: !Or [!Not [!Equals [!Ref ConsoleClientCidr, ""]], !Not [!Equals [!Ref ConsoleClientPrefixList, ""]]]
        AssertDescription: The console needs ConsoleClientCidr or ConsoleClientPrefixList, to say who may reach it.
      - Assert: !Not [!Equals [!Ref ConsoleKeyArn, ""]]
        AssertDescription: The console needs ConsoleKeyArn, the secret with its SAML key, since nobody may use it without signing in.

Conditions:
  CreatesEndpoints: !Not [!Equals [!Ref EndpointsVpcId, ""]]
  SharesEndpoints: !Equals [!Ref EndpointsPrivateDns, "true"]
  HasOwner: !Not [!Equals [!Ref OwnerSecretArn, ""]]
  HasKmsKey: !Not [!Equals [!Ref KmsKeyArn, ""]]
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]
  GeneratesSecretKey: !Equals [!Ref SecretKeyArn, ""]
  HasPasswordKey: !Not [!Equals [!Ref PasswordKeyArn, ""]]
  HasSes: !Not [!Equals [!Ref SesIdentityArn, ""]]
  HasMailLogin: !Not [!Equals [!Ref MailLoginArn, ""]]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]
  HasConsole: !And # the certificate decides, since the rule ConsoleIsComplete then demands the others
    - !Not [!Equals [!Ref ConsoleCertificateArn, ""]]
    - !Not [!Equals [!Ref ConsoleVpcId, ""]]
    - !Not [!Equals [!Ref ConsoleSubnetIds, ""]]
    - !Not [!Equals [!Ref ConsoleKeyArn, ""]]
  HasSecondConsoleKey: !And [!Condition HasConsole, !Not [!Equals [!Ref ConsoleSecondKeyArn, ""]]]
  BoundsConsole: !Not [!Equals [!Ref ConsoleConcurrency, "0"]]
  HasConsoleCidr: !Not [!Equals [!Ref ConsoleClientCidr, ""]]
  HasConsolePrefixList: !Not [!Equals [!Ref ConsoleClientPrefixList, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Architectures: [arm64]
    Handler: bootstrap
    MemorySize: 128
    KmsKeyArn: !If [HasKmsKey, !Ref KmsKeyArn, !Ref AWS::NoValue]
    PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
    VpcConfig:
      SubnetIds: !Ref SubnetIds
      SecurityGroupIds: !Ref SecurityGroupIds
    LoggingConfig:
      LogGroup: !Ref Logs
    # A late or failed run is not repeated: the next one does its work.
    EventInvokeConfig:
      MaximumRetryAttempts: 0
      MaximumEventAgeInSeconds: 60
    Environment:
      Variables:
        VARCO_STACK: !Ref AWS::StackName
        VARCO_START_PAUSED: !Ref StartPaused
        VARCO_ENDPOINTS: !If [CreatesEndpoints, !Sub "${AWS::StackName}-endpoints.internal", !Ref AWS::NoValue]
        DATABASE_URL: !Sub secretsmanager:${DatabaseSecretArn}
        DATABASE_LOGIN: !Sub secretsmanager:${DatabaseSecretArn}

Resources:
  # One block for each target in the settings, whether its kind is ldap, scim, webservice or database.
  # To add one, copy this block, change its name and its first two parameters, and
  # give it a parameter like StudentsSecretArns (or leave SecretArns out, if it has no secret).
  Students:
    Type: AWS::Serverless::Application
    Properties:
      Location: infra/target.yaml
      Parameters:
        Target: students
        SecretArns: !Ref StudentsSecretArns
        Concurrency: !Ref WorkerConcurrency
        OldestChangeAlarmSeconds: !Ref OldestChangeAlarmSeconds
        Stack: !Ref AWS::StackName
        SubnetIds: !Join [",", !Ref SubnetIds]
        SecurityGroupIds: !Join [",", !Ref SecurityGroupIds]
        DatabaseSecretArn: !Ref DatabaseSecretArn
        SecretKeyArn: !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]
        PasswordKeyArn: !Ref PasswordKeyArn
        ReconcilerRole: !Ref ReconcilerRole
        Logs: !Ref Logs
        Alarms: !Ref Alarms
        KmsKeyArn: !Ref KmsKeyArn
        PermissionsBoundaryArn: !Ref PermissionsBoundaryArn
        ConsoleRole: !If [HasConsole, !Ref ConsoleRole, ""]

  Dispatcher:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Sends new changes to each target's queue
      CodeUri: .
      Timeout: 120 # the window, a last pass, and the dead letters
      Environment:
        Variables:
          VARCO_DISPATCH_WINDOW: !Sub ${DispatcherWindowSeconds}s
          VARCO_WORKERS: !Ref WorkerConcurrency
      Policies:
        - Statement:
            - Effect: Allow
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource: !Ref DatabaseSecretArn
            - Effect: Allow
              Action: [sqs:GetQueueUrl, sqs:SendMessage]
              Resource: !Sub arn:${AWS::Partition}:sqs:${AWS::Region}:${AWS::AccountId}:${AWS::StackName}_queue_*
            - Effect: Allow
              Action: [sqs:GetQueueUrl, sqs:GetQueueAttributes, sqs:SendMessage, sqs:ReceiveMessage, sqs:DeleteMessage, sqs:ChangeMessageVisibility]
              Resource: !Sub arn:${AWS::Partition}:sqs:${AWS::Region}:${AWS::AccountId}:${AWS::StackName}_dead_*
      Events:
        Tick:
          Type: ScheduleV2
          Properties:
            ScheduleExpression: !Ref DispatcherSchedule
            ScheduleExpressionTimezone: !Ref ScheduleTimezone
            OmitName: true # a generated name, so that two stacks can share an account
            PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
            RetryPolicy: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60}

  Notifier:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Queues the accounts and grants whose date has come, and sends the notices
      CodeUri: .
      Timeout: 60
      Environment:
        Variables:
          VARCO_MAIL_LOGIN: !If [HasMailLogin, !Sub "secretsmanager:${MailLoginArn}", !Ref AWS::NoValue]
      Policies:
        - Statement:
            - Effect: Allow
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource:
                - !Ref DatabaseSecretArn
                - !If [HasMailLogin, !Ref MailLoginArn, !Ref AWS::NoValue]
            - !If
              - HasSes
              - Effect: Allow
                Action: [ses:SendEmail, ses:SendRawEmail]
                Resource: !Ref SesIdentityArn
              - !Ref AWS::NoValue
      Events:
        Tick:
          Type: ScheduleV2
          Properties:
            ScheduleExpression: !Ref NotifierSchedule
            ScheduleExpressionTimezone: !Ref ScheduleTimezone
            OmitName: true
            PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
            RetryPolicy: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60}

  Reconciler:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Compares every view with its target, and queues what differs
      CodeUri: .
      MemorySize: 512
      Timeout: 900
      Environment:
        Variables:
          VARCO_SECRET_KEY: !Sub ["secretsmanager:${Arn}", {Arn: !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]}]
          VARCO_PASSWORD_KEY: !If [HasPasswordKey, !Sub "secretsmanager:${PasswordKeyArn}", !Ref AWS::NoValue]
      Policies: # each target's stack adds that target's secrets
        - Statement:
            - Effect: Allow
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource:
                - !Ref DatabaseSecretArn
                - !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]
                - !If [HasPasswordKey, !Ref PasswordKeyArn, !Ref AWS::NoValue]
      Events:
        Nightly:
          Type: ScheduleV2
          Properties:
            ScheduleExpression: !Ref ReconcileSchedule
            ScheduleExpressionTimezone: !Ref ScheduleTimezone
            Input: '{"start": true}'
            OmitName: true
            PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
            RetryPolicy: {MaximumRetryAttempts: 3, MaximumEventAgeInSeconds: 3600}
        Resume: # continues one that ran out of time, or starts one that a TRUNCATE asked for
          Type: ScheduleV2
          Properties:
            ScheduleExpression: rate(5 minutes)
            Input: '{"start": false}'
            OmitName: true
            PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
            RetryPolicy: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60}

  # What varco --remote invokes. It is the varco command itself, and keeps nothing between invocations.
  Command:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      FunctionName: !Sub ${AWS::StackName}_command
      Description: Runs what varco --remote sends
      CodeUri: .
      MemorySize: 1024
      Timeout: 900
      Role: !GetAtt ReconcilerRole.Arn # the one role that every target's stack gives its secrets
      Environment:
        Variables:
          VARCO_COMMAND_STINT: 10m
          VARCO_CONSOLE_HOST: !If [HasConsole, !Ref ConsoleHostName, !Ref AWS::NoValue]
          VARCO_CONSOLE_KEY: !If [HasConsole, !Sub "secretsmanager:${ConsoleKeyArn}", !Ref AWS::NoValue]
          VARCO_CONSOLE_SECOND_KEY: !If [HasSecondConsoleKey, !Sub "secretsmanager:${ConsoleSecondKeyArn}", !Ref AWS::NoValue]
          VARCO_MAIL_LOGIN: !If [HasMailLogin, !Sub "secretsmanager:${MailLoginArn}", !Ref AWS::NoValue]
          VARCO_OWNER: !If [HasOwner, !Sub "secretsmanager:${OwnerSecretArn}", !Ref AWS::NoValue]
          VARCO_SECRET_KEY: !Sub ["secretsmanager:${Arn}", {Arn: !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]}]
          VARCO_PASSWORD_KEY: !If [HasPasswordKey, !Sub "secretsmanager:${PasswordKeyArn}", !Ref AWS::NoValue]

  # The conditions keep all of this from the reconciler.
  CommandPolicy:
    Type: AWS::IAM::Policy
    Properties:
      PolicyName: command
      Roles: [!Ref ReconcilerRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [sqs:GetQueueUrl, sqs:SendMessage]
            Resource: !Sub arn:${AWS::Partition}:sqs:${AWS::Region}:${AWS::AccountId}:${AWS::StackName}_queue_*
            Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
          - Effect: Allow
            Action: [sqs:GetQueueUrl, sqs:GetQueueAttributes, sqs:ReceiveMessage, sqs:DeleteMessage, sqs:ChangeMessageVisibility]
            Resource: !Sub arn:${AWS::Partition}:sqs:${AWS::Region}:${AWS::AccountId}:${AWS::StackName}_dead_*
            Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
          - !If
            - HasOwner
            - Effect: Allow
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource: !Ref OwnerSecretArn
              Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
            - !Ref AWS::NoValue
          - !If
            - HasMailLogin
            - Effect: Allow # for varco check and varco mail test, as is the next
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource: !Ref MailLoginArn
              Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
            - !Ref AWS::NoValue
          - !If
            - HasSes
            - Effect: Allow
              Action: [ses:SendEmail, ses:SendRawEmail]
              Resource: !Ref SesIdentityArn
              Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
            - !Ref AWS::NoValue
          - !If
            - HasConsole
            - Effect: Allow # for varco check
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource:
                - !Ref ConsoleKeyArn
                - !If [HasSecondConsoleKey, !Ref ConsoleSecondKeyArn, !Ref AWS::NoValue]
              Condition: {ArnEquals: {lambda:SourceFunctionArn: !GetAtt Command.Arn}}
            - !Ref AWS::NoValue

  # IAM decides who may invoke which alias, and the function acts only when it is invoked as "act".
  LookAlias:
    Type: AWS::Lambda::Alias
    Properties: {FunctionName: !Ref Command, Name: look, FunctionVersion: $LATEST}

  ActAlias:
    Type: AWS::Lambda::Alias
    Properties: {FunctionName: !Ref Command, Name: act, FunctionVersion: $LATEST}

  LookPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: !Sub Allows varco --remote ${AWS::StackName} with the commands that change nothing
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: lambda:InvokeFunction, Resource: [!Ref LookAlias]}

  ActPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      Description: !Sub Allows varco --remote ${AWS::StackName} with every command
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: lambda:InvokeFunction, Resource: [!Ref LookAlias, !Ref ActAlias]}

  # It serves one request at a time, and keeps nothing between them: a session is a signed cookie.
  Console:
    Type: AWS::Serverless::Function
    Condition: HasConsole
    Metadata: {BuildMethod: makefile}
    Properties:
      Description: Serves the console to those who have signed in
      CodeUri: .
      MemorySize: 512
      Timeout: 120 # a minute for a request, and one for an action that began at the end of it
      ReservedConcurrentExecutions: !If [BoundsConsole, !Ref ConsoleConcurrency, !Ref AWS::NoValue]
      Environment:
        Variables:
          VARCO_CONSOLE_KEY: !Sub secretsmanager:${ConsoleKeyArn}
          VARCO_CONSOLE_SECOND_KEY: !If [HasSecondConsoleKey, !Sub "secretsmanager:${ConsoleSecondKeyArn}", !Ref AWS::NoValue]
          VARCO_SECRET_KEY: !Sub ["secretsmanager:${Arn}", {Arn: !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]}]
          VARCO_PASSWORD_KEY: !If [HasPasswordKey, !Sub "secretsmanager:${PasswordKeyArn}", !Ref AWS::NoValue]
      Policies: # each target's stack adds that target's secrets
        - Statement:
            - Effect: Allow
              Action: [secretsmanager:DescribeSecret, secretsmanager:GetSecretValue]
              Resource:
                - !Ref DatabaseSecretArn
                - !Ref ConsoleKeyArn
                - !If [HasSecondConsoleKey, !Ref ConsoleSecondKeyArn, !Ref AWS::NoValue]
                - !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]
                - !If [HasPasswordKey, !Ref PasswordKeyArn, !Ref AWS::NoValue]

  # A target group cannot be made before it may invoke its function, so the permission
  # knows it by name. The name comes from the stack's id: the stack's own may be too long.
  ConsolePermission:
    Type: AWS::Lambda::Permission
    Condition: HasConsole
    Properties:
      FunctionName: !GetAtt Console.Arn
      Action: lambda:InvokeFunction
      Principal: elasticloadbalancing.amazonaws.com
      SourceAccount: !Ref AWS::AccountId
      SourceArn: !Sub
        - arn:${AWS::Partition}:elasticloadbalancing:${AWS::Region}:${AWS::AccountId}:targetgroup/varco-console-${Id}/*
        - Id: !Select [0, !Split ["-", !Select [2, !Split ["/", !Ref AWS::StackId]]]]

  ConsoleTargetGroup:
    Type: AWS::ElasticLoadBalancingV2::TargetGroup
    Condition: HasConsole
    DependsOn: ConsolePermission
    Properties:
      Name: !Sub
        - varco-console-${Id}
        - Id: !Select [0, !Split ["-", !Select [2, !Split ["/", !Ref AWS::StackId]]]]
      TargetType: lambda
      Targets:
        - Id: !GetAtt Console.Arn
      HealthCheckEnabled: false # there is no other target to turn to
      TargetGroupAttributes:
        - {Key: lambda.multi_value_headers.enabled, Value: "true"} # or all cookies but one are lost

  ConsoleSecurityGroup:
    Type: AWS::EC2::SecurityGroup
    Condition: HasConsole
    Properties:
      GroupDescription: HTTPS to the Varco console
      VpcId: !Ref ConsoleVpcId
      SecurityGroupIngress:
        - !If [HasConsoleCidr, {IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: !Ref ConsoleClientCidr}, !Ref AWS::NoValue]
        - !If [HasConsolePrefixList, {IpProtocol: tcp, FromPort: 443, ToPort: 443, SourcePrefixListId: !Ref ConsoleClientPrefixList}, !Ref AWS::NoValue]
      # The balancer invokes the function without the network. A group with no rule here would let everything out.
      SecurityGroupEgress:
        - {IpProtocol: "-1", CidrIp: 127.0.0.1/32}

  ConsoleBalancer:
    Type: AWS::ElasticLoadBalancingV2::LoadBalancer
    Condition: HasConsole
    Properties:
      Type: application
      Scheme: internal
      Subnets: !Split [",", !Ref ConsoleSubnetIds]
      SecurityGroups: [!Ref ConsoleSecurityGroup]
      LoadBalancerAttributes:
        - {Key: routing.http.drop_invalid_header_fields.enabled, Value: "true"}
        - {Key: idle_timeout.timeout_seconds, Value: "130"} # longer than the function may take

  ConsoleListener:
    Type: AWS::ElasticLoadBalancingV2::Listener
    Condition: HasConsole
    Properties:
      LoadBalancerArn: !Ref ConsoleBalancer
      Protocol: HTTPS
      Port: 443
      SslPolicy: ELBSecurityPolicy-TLS13-1-2-Res-2021-06
      Certificates:
        - CertificateArn: !Ref ConsoleCertificateArn
      DefaultActions:
        - {Type: forward, TargetGroupArn: !Ref ConsoleTargetGroup}

  KmsKeyPolicy:
    Type: AWS::IAM::Policy
    Condition: HasKmsKey
    Properties:
      PolicyName: kms-key
      Roles: [!Ref DispatcherRole, !Ref NotifierRole, !Ref ReconcilerRole, !If [HasConsole, !Ref ConsoleRole, !Ref AWS::NoValue]]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [kms:Decrypt, kms:GenerateDataKey]
            Resource: !Ref KmsKeyArn
            Condition:
              StringLike: {kms:ViaService: [sqs.*.amazonaws.com, secretsmanager.*.amazonaws.com]}

  SecretKey:
    Type: AWS::SecretsManager::Secret
    Condition: GeneratesSecretKey
    # The fingerprints in the database outlive the stack, and are useless without it.
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Keys the password fingerprints of the Varco stack ${AWS::StackName}. Do not rotate it.
      GenerateSecretString: {PasswordLength: 48, ExcludePunctuation: true}
      KmsKeyId: !If [HasKmsKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  # An endpoint with private DNS draws the calls of the whole VPC, and a VPC can have only one
  # for each service. These have none: the functions find them by the names in EndpointsZone.
  EndpointsSecurityGroup:
    Type: AWS::EC2::SecurityGroup
    Condition: CreatesEndpoints
    Properties:
      GroupDescription: HTTPS from the Varco functions to their endpoints
      VpcId: !Ref EndpointsVpcId
      SecurityGroupIngress:
        - {IpProtocol: tcp, FromPort: 443, ToPort: 443, SourceSecurityGroupId: !Select [0, !Ref SecurityGroupIds]}
        # Whoever is sent to them must be let in. They have no address outside the VPC.
        - !If [SharesEndpoints, {IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0}, !Ref AWS::NoValue]

  SqsEndpoint:
    Type: AWS::EC2::VPCEndpoint
    Condition: CreatesEndpoints
    Properties:
      ServiceName: !Sub com.amazonaws.${AWS::Region}.sqs
      VpcEndpointType: Interface
      PrivateDnsEnabled: !If [SharesEndpoints, true, false]
      VpcId: !Ref EndpointsVpcId
      SubnetIds: !Ref SubnetIds
      SecurityGroupIds: [!Ref EndpointsSecurityGroup]

  SecretsManagerEndpoint:
    Type: AWS::EC2::VPCEndpoint
    Condition: CreatesEndpoints
    Properties:
      ServiceName: !Sub com.amazonaws.${AWS::Region}.secretsmanager
      VpcEndpointType: Interface
      PrivateDnsEnabled: !If [SharesEndpoints, true, false]
      VpcId: !Ref EndpointsVpcId
      SubnetIds: !Ref SubnetIds
      SecurityGroupIds: [!Ref EndpointsSecurityGroup]

  # For the command function to ask who its caller is.
  StsEndpoint:
    Type: AWS::EC2::VPCEndpoint
    Condition: CreatesEndpoints
    Properties:
      ServiceName: !Sub com.amazonaws.${AWS::Region}.sts
      VpcEndpointType: Interface
      PrivateDnsEnabled: false
      VpcId: !Ref EndpointsVpcId
      SubnetIds: !Ref SubnetIds
      SecurityGroupIds: [!Ref EndpointsSecurityGroup]

  # Its name follows from the stack's, so a target's block need not pass it on.
  EndpointsZone:
    Type: AWS::Route53::HostedZone
    Condition: CreatesEndpoints
    Properties:
      Name: !Sub ${AWS::StackName}-endpoints.internal
      VPCs:
        - {VPCId: !Ref EndpointsVpcId, VPCRegion: !Ref AWS::Region}

  # The first of an endpoint's DnsEntries is "ZONE-ID:NAME", with the name that covers all of its subnets.
  EndpointsNames:
    Type: AWS::Route53::RecordSetGroup
    Condition: CreatesEndpoints
    Properties:
      HostedZoneId: !Ref EndpointsZone
      RecordSets:
        - Name: !Sub sqs.${AWS::StackName}-endpoints.internal
          Type: CNAME
          TTL: "60"
          ResourceRecords: [!Select [1, !Split [":", !Select [0, !GetAtt SqsEndpoint.DnsEntries]]]]
        - Name: !Sub secretsmanager.${AWS::StackName}-endpoints.internal
          Type: CNAME
          TTL: "60"
          ResourceRecords: [!Select [1, !Split [":", !Select [0, !GetAtt SecretsManagerEndpoint.DnsEntries]]]]
        - Name: !Sub sts.${AWS::StackName}-endpoints.internal
          Type: CNAME
          TTL: "60"
          ResourceRecords: [!Select [1, !Split [":", !Select [0, !GetAtt StsEndpoint.DnsEntries]]]]

  # One group for all the functions, so that one query follows a change from end to end.
  Logs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays
      KmsKeyId: !If [HasKmsKey, !Ref KmsKeyArn, !Ref AWS::NoValue]

  Alarms:
    Type: AWS::SNS::Topic

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties:
      TopicArn: !Ref Alarms
      Protocol: email
      Endpoint: !Ref AlarmEmail

  SilentDispatcherAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The dispatcher has not run for ten minutes, so no change is moving. See docs/runbook.md#silent-dispatcher
      Namespace: Varco
      MetricName: DispatcherRuns
      Dimensions:
        - {Name: Stack, Value: !Ref AWS::StackName}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  SilentNotifierAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The notifier has not run for two hours, so no grace period is ending. See docs/runbook.md#silent-notifier
      Namespace: Varco
      MetricName: NotifierRuns
      Dimensions:
        - {Name: Stack, Value: !Ref AWS::StackName}
      Statistic: Sum
      Period: 3600
      EvaluationPeriods: 2
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  FindingsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Something has stopped capture or delivery, and varco status says what. See docs/runbook.md#findings
      Namespace: Varco
      MetricName: Findings
      Dimensions:
        - {Name: Stack, Value: !Ref AWS::StackName}
      # Three runs in a row, so that a deployment or a short migration wakes nobody.
      Statistic: Minimum
      Period: 60
      EvaluationPeriods: 3
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  UnresolvedChangesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A trigger could not tell whom a change concerns. See docs/runbook.md#unresolved-changes
      Namespace: Varco
      MetricName: UnresolvedChanges
      Dimensions:
        - {Name: Stack, Value: !Ref AWS::StackName}
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  StoppedNoticesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Some notices are held or have failed. See docs/runbook.md#stopped-notices
      Namespace: Varco
      MetricName: StoppedNotices
      Dimensions:
        - {Name: Stack, Value: !Ref AWS::StackName}
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching # a site that sends no mail has no such figure
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  DispatcherErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The dispatcher keeps failing. See docs/runbook.md#function-errors
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions:
        - {Name: FunctionName, Value: !Ref Dispatcher}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  NotifierErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The notifier keeps failing. See docs/runbook.md#function-errors
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions:
        - {Name: FunctionName, Value: !Ref Notifier}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  ReconcileFailedAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A reconcile has failed, so drift goes unrepaired. See docs/runbook.md#reconcile-failed
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions:
        - {Name: FunctionName, Value: !Ref Reconciler}
      Statistic: Sum
      # Lambda dates an error at the start of its invocation, which may be 15 minutes before it is reported.
      Period: 900
      EvaluationPeriods: 2
      DatapointsToAlarm: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  DispatcherThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda is refusing to start the dispatcher. See docs/runbook.md#function-throttles
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions:
        - {Name: FunctionName, Value: !Ref Dispatcher}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  NotifierThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda is refusing to start the notifier. See docs/runbook.md#function-throttles
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions:
        - {Name: FunctionName, Value: !Ref Notifier}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  ReconcilerThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda is refusing to start the reconciler. See docs/runbook.md#function-throttles
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions:
        - {Name: FunctionName, Value: !Ref Reconciler}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  ConsoleErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasConsole
    Properties:
      AlarmDescription: The console keeps crashing or timing out. See docs/runbook.md#function-errors
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions:
        - {Name: FunctionName, Value: !Ref Console}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  # A page that says what went wrong is no error to Lambda.
  ConsoleFailedPagesAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasConsole
    Properties:
      AlarmDescription: The console keeps answering that it cannot work. See docs/runbook.md#function-errors
      Namespace: AWS/ApplicationELB
      MetricName: HTTPCode_Target_5XX_Count
      Dimensions:
        - {Name: LoadBalancer, Value: !GetAtt ConsoleBalancer.LoadBalancerFullName}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  ConsoleThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: HasConsole
    Properties:
      AlarmDescription: The console keeps getting more requests at once than ConsoleConcurrency, or the account, allows. See docs/runbook.md#function-throttles
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions:
        - {Name: FunctionName, Value: !Ref Console}
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]
      OKActions: [!Ref Alarms]

  # The graphs search for their metrics, so a new target appears by itself.
  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Oldest unfinished change, in seconds", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"OldestChangeSeconds\"', 'Maximum', 60)"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Backlog", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"Backlog\"', 'Maximum', 60)"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Accounts written", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"AccountsWritten\"', 'Sum', 60)"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Waiting for an operator", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"FailedSubjects\"', 'Maximum', 60)"}],
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"HeldRemovals\"', 'Maximum', 60)"}],
            ["Varco", "Findings", "Stack", "${AWS::StackName}", {"stat": "Maximum"}],
            ["Varco", "UnresolvedChanges", "Stack", "${AWS::StackName}", {"stat": "Maximum"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Target unreachable, outcomes not recorded", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"Unreachable\"', 'Maximum', 60)"}],
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"MessagesReturned\"', 'Sum', 60)"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Drift and orphans", "region": "${AWS::Region}", "metrics": [
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"Drift\"', 'Maximum', 86400)"}],
            [{"expression": "SEARCH('{Varco,Stack,Target} Stack=\"${AWS::StackName}\" MetricName=\"Orphans\"', 'Maximum', 86400)"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Changes", "region": "${AWS::Region}", "metrics": [
            ["Varco", "ChangesTaken", "Stack", "${AWS::StackName}", {"stat": "Sum"}],
            ["Varco", "AccountsDue", "Stack", "${AWS::StackName}", {"stat": "Sum"}],
            ["Varco", "NoticesSent", "Stack", "${AWS::StackName}", {"stat": "Sum"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Runs", "region": "${AWS::Region}", "metrics": [
            ["Varco", "DispatcherRuns", "Stack", "${AWS::StackName}", {"stat": "Sum"}],
            ["Varco", "NotifierRuns", "Stack", "${AWS::StackName}", {"stat": "Sum"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Errors of the scheduled functions", "region": "${AWS::Region}", "metrics": [
            ["AWS/Lambda", "Errors", "FunctionName", "${Dispatcher}", {"stat": "Sum"}],
            ["AWS/Lambda", "Errors", "FunctionName", "${Notifier}", {"stat": "Sum"}],
            ["AWS/Lambda", "Errors", "FunctionName", "${Reconciler}", {"stat": "Sum"}]]}},
          {"type": "log", "width": 24, "height": 8, "properties": {"title": "Latest errors", "region": "${AWS::Region}",
            "query": "SOURCE '${Logs}' | filter level = 'ERROR' or ispresent(errorMessage) or @message like /Task timed out|Status: (timeout|error)|Runtime exited|^(panic|fatal error): / | fields @timestamp, target, subject, coalesce(msg, errorMessage, @message) as what, error | sort @timestamp desc | limit 50"}}
        ]}

Outputs:
  LookPolicy:
    Description: The IAM policy for those who may look with varco --remote
    Value: !Ref LookPolicy
  ActPolicy:
    Description: The IAM policy for those who may also act
    Value: !Ref ActPolicy
  DashboardUrl:
    Description: The stack's dashboard
    Value: !Sub https://console.aws.amazon.com/cloudwatch/home?region=${AWS::Region}#dashboards/dashboard/${Dashboard}
  LogGroup:
    Description: The logs of all the functions
    Value: !Ref Logs
  AlarmTopic:
    Description: Where alarms are published
    Value: !Ref Alarms
  SecretKeyReference:
    Description: The value of VARCO_SECRET_KEY for the varco command
    Value: !Sub ["secretsmanager:${Arn}", {Arn: !If [GeneratesSecretKey, !Ref SecretKey, !Ref SecretKeyArn]}]
  ConsoleDnsName:
    Condition: HasConsole
    Description: The load balancer's name, to which ConsoleHostName must point
    Value: !GetAtt ConsoleBalancer.DNSName
  ConsoleHostedZoneId:
    Condition: HasConsole
    Description: The load balancer's zone, for an alias record in Route 53
    Value: !GetAtt ConsoleBalancer.CanonicalHostedZoneID
  ConsoleMetadataUrl:
    Condition: HasConsole
    Description: The console's SAML metadata, for the identity provider
    Value: !Sub https://${ConsoleHostName}/saml/metadata
