// The two languages. A text without its Chinese fails the type check.

const chinese = {
  'Overview': '总览', 'Calls': '呼叫', 'Terminals': '在线终端', 'Positions': '位置', 'Command links': '指控链路', 'Alarms': '告警', 'Records': '记录', 'Users': '用户', 'Groups': '群组',
  'Log in': '登录', 'Log out': '退出', 'Name': '名称', 'Account': '账号', 'Password': '密码', 'Interworking gateway': '互联互通网关',
  'Accounts are made on the box:': '账号需在设备上创建：', 'The name or the password is wrong.': '账号或密码错误。', 'Too many wrong passwords. Wait a minute.': '密码错误次数过多，请稍后再试。',
  'Sound on': '声音已开', 'Sound off': '声音已关', 'Click to allow sound': '点击启用声音', 'No contact with the gateway since': '与网关失去联系，始于',
  'Emergencies cannot be shown': '无法显示紧急呼叫和告警', 'Your login has ended. Log in again.': '登录已失效，请重新登录。',
  'No box has been active since': '没有主用设备，始于', 'Users and radios': '用户和对讲机', 'No emergency': '当前没有紧急情况',
  'Network': '网络拓扑', 'Traffic': '业务量', 'Gateway': '网关', 'Aircraft': '无人机', 'registered': '在线', 'links': '条链路', 'Switch over': '主备倒换',
  'Move the active role to the other box? Calls go on.': '将主用角色倒换到另一台设备？呼叫不会中断。',
  'Registered': '在线终端', 'Call set-up, p95': '呼叫建立 p95', 'Floor grant, p95': '话权授予 p95', 'Packets sent a second': '每秒发送报文', 'Drops a second': '每秒丢弃',
  'No calls': '当前没有呼叫', 'No alarms': '当前没有告警', 'Nothing found': '没有找到', 'Gathering figures': '正在采集数据', 'More match; narrow the search.': '还有更多结果，请缩小范围。',
  'Nobody is talking': '话权空闲', 'waiting': '排队', 'floor by': '话权控制', 'Ladder': '信令流程', 'Free the floor': '释放话权', 'Release': '强拆', 'Release this for everybody?': '确定为所有人结束？',
  'Take the floor from': '收回话权：', 'Emergency': '紧急', 'Message': '消息', 'Send': '发送', 'Text': '内容', 'Delivered': '已送达', 'Delivered, but not to the radios': '已送达，但对讲机侧未收到',
  'Accepted, but not confirmed': '对端已接收，未确认送达', 'Done': '已完成', 'Cancel': '取消', 'Close': '关闭', 'Save': '保存', 'Confirm': '确定',
  'Acknowledge': '确认', 'Acknowledged by': '确认人', 'Flapping': '频繁抖动', 'Active alarms': '当前告警', 'History': '历史告警', 'Severity': '级别', 'Kind': '类型', 'Source': '来源', 'Event': '事件',
  'Time': '时间', 'Description': '描述', 'Any': '全部', 'Search': '查询', 'Export': '导出', 'Print': '打印', 'From': '起始', 'Until': '截止', 'Older': '更早',
  'Started': '开始时间', 'Type': '类型', 'Caller': '主叫', 'Called': '被叫', 'Lasted': '时长', 'Cause': '原因', 'Side': '责任方', 'User': '用户', 'Group': '群组', 'Details': '详情',
  'Talkers': '讲话人', 'Bursts': '次数', 'Talked': '讲话时长', 'Legs': '参与方', 'Answered': '已应答', 'Packets in': '接收报文', 'Packets out': '发送报文', 'Connected': '接通', 'Count': '数量',
  'Terminal': '终端', 'Core or peer': '核心网或对端', 'Its beginning is no longer in the buffer.': '开头部分已不在缓冲区中。',
  'Number': '号码', 'Address': '地址', 'Method': '认证方式', 'Work group': '守候组', 'Since': '起始时间', 'Kick off': '强制下线', 'Locate': '定位',
  'Platform': '平台', 'Bearer': '承载', 'Last heard': '最近收到', 'Longitude': '经度', 'Latitude': '纬度', 'Show all': '显示全部', 'No fix': '未定位', 'No positions yet': '暂无位置',
  'Priority': '优先级', 'State': '状态', 'Home': '归属', 'Members': '成员', 'MC ID': 'MC 标识', 'Air address': '空口地址', 'Add': '添加', 'Edit': '编辑', 'Delete': '删除', 'Import': '导入',
  'File': '文件', 'Sheet': '工作表', 'Remove those that the file does not have': '删除文件中没有的条目', 'Check': '检查', 'Row': '行', 'Column': '列', 'Value': '值', 'Problem': '问题',
  'to add': '条新增', 'to change': '条修改', 'to remove': '条删除', 'unchanged': '条不变', 'Ignored columns:': '已忽略的列：', 'Nothing was changed.': '未做任何更改。',
  'This file is too large for the console. Import it on the box.': '文件过大，请在设备上用命令行导入。', 'leave empty to keep': '留空则不变', 'leave empty for the default': '留空则用默认值', 'Permissions': '权限',
};

/** What the API's own words are in Chinese. */
const words = new Map(Object.entries({
  active: '主用', standby: '备用', witness: '见证', unreachable: '失联', up: '正常', down: '中断', starting: '连接中', viewer: '只读', operator: '操作员', in_service: '正常', stunned: '遥晕', killed: '遥毙',
  critical: '紧急', major: '重要', minor: '次要', warning: '提示', raised: '产生', cleared: '清除', acknowledged: '确认', yes: '是', no: '否', not_ready: '未就绪', digest: '口令', auc: '鉴权中心',
  core: '集群核心网', peer: 'MC 系统', pcf: '5G 策略', terminal: '终端', home: '归属系统', gateway: '网关', none: '无', pending: '申请中', granted: '已建立', failed: '失败', local: '本地', pdt: '集群',
  group: '组呼', private: '单呼', video: '视频', ambient_listening: '环境监听', link: '指控链路', message: '短消息', status: '状态消息',
  delivered: '已送达', normal: '正常结束', released: '主叫释放', forced_release: '强拆', cancelled: '已取消', inactive: '空闲超时', pre_empted: '被抢占', shutdown: '网关停机', abnormal: '异常',
  network_failure: '网络故障', congestion: '拥塞', no_resources: '资源不足', no_answer: '无应答', busy: '忙', offline: '不在线', authentication_refused: '鉴权失败', unknown_user: '用户不存在',
  unknown_group: '群组不存在', unknown_called_party: '被叫不存在', not_a_member: '不是组成员', not_permitted: '无权限', not_subscribed: '未签约', no_pre_emption_right: '无抢占权', barred: '被禁用',
  unsupported_service: '业务不支持', unsupported_media: '媒体不支持', call_type_mismatch: '呼叫类型不符', malformed: '格式错误', state_conflict: '状态冲突', deregistered: '已注销',
  register_again: '需重新注册', unconfirmed: '未确认', too_large: '过大', unconvertible_text: '文字无法转换', out_of_sequence: '序号错误', too_many_groups: '群组过多', group_refused: '群组被拒绝',
}));

/** @type {'zh' | 'en'} */
export const language = (localStorage.getItem('language') ?? navigator.language).startsWith('zh') ? 'zh' : 'en';

/** @typedef {keyof typeof chinese} Phrase */

/** @param {Phrase} phrase */
export const t = (phrase) => (language === 'zh' ? chinese[phrase] : phrase);

const english = new Map([['peer', 'MC system'], ['core', 'radio core'], ['pcf', '5G policy'], ['auc', 'AuC']]);

/** @param {string} name one of the API's words */
export const word = (name) => (language === 'zh' ? words : english).get(name) ?? name.replaceAll('_', ' ');

export const causes = [...words.keys()].slice([...words.keys()].indexOf('delivered'));

/** @param {string | number} time */
export const clock = (time) => new Date(time).toLocaleString('sv');

/** @param {number} milliseconds */
export function span(milliseconds) {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0);
  const two = (/** @type {number} */ n) => String(Math.floor(n)).padStart(2, '0');
  return `${seconds >= 3600 ? Math.floor(seconds / 3600) + ':' : ''}${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

/** @param {number} n */
export const figure = (n) => n.toLocaleString('en', { maximumFractionDigits: n < 10 ? 1 : 0 });
